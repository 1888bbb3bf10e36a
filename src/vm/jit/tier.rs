//! Moves one VM between the interpreter and machine code.
//!
//! The interpreter has no counters. Where a slice of fuel ends is a fair sample of where time
//! goes, so from there we take single steps to the head of the loop or the function, and that is
//! the hot spot. The same steps find the way back in after compiled code has left.

use std::sync::Arc;

use super::analysis::Kinds;
use super::region::HotSpot;
use super::store::Entries;
use crate::isa::{Address, Op};
use crate::vm::driver::SLICE;
use crate::vm::interpreter::{Exit, interpret};
use crate::vm::{Jit, Vm};

/// Machine code gets through this in about a tenth of a millisecond.
const COMPILED_SLICE: u32 = 32 * SLICE;
/// How many single steps to spend on looking for a way in.
const SEARCH_STEPS: u32 = 128;
/// How many of the calls under way a hot spot takes in.
const RETURNS_FOLLOWED: usize = 8;

#[derive(Default)]
pub(in crate::vm) struct Tier {
    /// Instructions run as machine code.
    pub executed: u64,
    /// Our copy of the program's entries.
    entries: Arc<Entries>,
    version: u64,
    /// Instructions interpreted since the last sample. It carries over from run to run, so that
    /// many short runs add up.
    heat: u32,
    /// Whether the next head that we pass is to be reported as hot.
    sampling: bool,
    /// Single steps left in the search for a way in.
    search: u32,
    /// Whether the current address starts a run, a loop or a function.
    at_head: bool,
    /// Whether the current instruction is one that compiled code handed over.
    handed_over: bool,
}

impl Tier {
    #[inline]
    pub fn begin_run(&mut self) {
        (self.at_head, self.handed_over, self.search) = (true, false, 0);
    }
}

impl Vm {
    /// Runs at most `left` instructions on either engine, and says how many it ran.
    pub(in crate::vm) fn run_tiered(&mut self, left: u64) -> (Exit, u32) {
        let given = left.min(COMPILED_SLICE.into()) as u32;
        let mut fuel = given;
        loop {
            let exit = match self.try_machine_code(&mut fuel) {
                Some(exit) => exit,
                // Machine code stops short of the end of its fuel. With more it can go straight on.
                None if fuel < SLICE && u64::from(given) < left => {
                    self.tier.handed_over = false;
                    return (Exit::OutOfFuel, given - fuel);
                }
                None if self.tier.search > 0 => self.search_one_step(&mut fuel),
                None => return (self.interpret_slice(&mut fuel), given - fuel),
            };
            if !matches!(exit, Exit::OutOfFuel) || fuel == 0 {
                return (exit, given - fuel);
            }
        }
    }

    /// Gives an exit only if a native stopped the run.
    #[inline]
    fn try_machine_code(&mut self, fuel: &mut u32) -> Option<Exit> {
        let always = self.jit == Jit::Always;
        if self.tier.at_head && (always || self.tier.sampling) {
            self.report_hot_spot(always);
        }
        let (tier, program) = (&mut self.tier, &*self.program.0);
        if tier.version != program.compiled.version() {
            tier.version = program.compiled.version();
            tier.entries = program.compiled.entries();
        }
        if tier.handed_over || tier.entries.is_empty() {
            return None;
        }
        let compiled = tier.entries.get(&self.machine.pc)?;
        let before = *fuel;
        let exit = compiled.code.enter(&mut self.machine, &mut self.host, program, fuel);
        tier.executed += u64::from(before - *fuel);

        // Neither the end of the run nor the end of the fuel says anything about the code.
        let next = program.module().word(self.machine.pc);
        let ends = next.is_none_or(|word| word.is(Op::Hlt) || word.is(Op::EndFile));
        if exit.is_none() && !ends && *fuel >= SLICE && compiled.keeps_bailing_out(before - *fuel) {
            program.compiled.retire(compiled);
        }
        (tier.search, tier.at_head, tier.handed_over) = (SEARCH_STEPS, false, exit.is_none());
        exit
    }

    #[cold]
    fn report_hot_spot(&mut self, at_any_cost: bool) {
        self.tier.sampling = false;
        let (machine, program) = (&self.machine, &self.program.0);
        if self.tier.entries.contains_key(&machine.pc) {
            return;
        }
        let mut callers = machine.call_sites[..machine.depth].to_vec();
        callers.dedup();
        let returns = callers.into_iter().rev().take(RETURNS_FOLLOWED).map(Address::next).collect();
        let spot = HotSpot { at: machine.pc, kinds: Kinds::of(&machine.registers), returns };
        let Some(region) = program.compiled.propose(program, &spot, at_any_cost) else {
            self.tier.search = 0;
            return;
        };
        let program = program.clone();
        let compile = move || program.compiled.compile(&program, &region);
        if self.host.pause_at.is_none() || at_any_cost {
            return compile();
        }
        // This thread must not be held up. If there is no other, the spot stays interpreted.
        let _ = std::thread::Builder::new().name("jit".into()).spawn(compile);
    }

    fn search_one_step(&mut self, fuel: &mut u32) -> Exit {
        let from = self.machine.pc;
        let exit = self.interpret_at_most(1, fuel);
        let word = self.program.module().word(from);
        let is = |op| word.is_some_and(|word| word.is(op));
        let jumped_back = self.machine.pc <= from && !is(Op::Ret);
        self.tier.at_head = jumped_back || is(Op::Call) || is(Op::CallReg);
        self.tier.search -= 1;
        exit
    }

    #[inline]
    fn interpret_slice(&mut self, fuel: &mut u32) -> Exit {
        self.tier.at_head = false;
        self.interpret_at_most(SLICE, fuel)
    }

    #[inline]
    fn interpret_at_most(&mut self, most: u32, fuel: &mut u32) -> Exit {
        let given = most.min(*fuel);
        let mut unused = given;
        let exit = interpret(&mut self.machine, &mut self.host, &self.program.0, &mut unused);
        *fuel -= given - unused;

        let tier = &mut self.tier;
        tier.handed_over = false;
        tier.heat += given - unused;
        if tier.heat >= SLICE {
            tier.sampling = self.program.0.compiled.earn(std::mem::take(&mut tier.heat));
            if tier.sampling || !tier.entries.is_empty() || self.jit == Jit::Always {
                tier.search = SEARCH_STEPS;
            }
        }
        exit
    }
}
