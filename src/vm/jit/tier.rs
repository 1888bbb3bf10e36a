//! Moves one VM between the interpreter and machine code.
//!
//! The interpreter has no counters. Where a slice of fuel ends is a fair sample of where time
//! goes, so from there we go jump by jump to the head of the loop or the function, and that is the
//! hot spot. The same search finds the way back in after compiled code has left.

use std::sync::Arc;

use super::analysis::Kinds;
use super::region::HotSpot;
use super::store::Entries;
use crate::isa::{Address, Op, Word};
use crate::vm::driver::SLICE;
use crate::vm::interpreter::{Exit, interpret};
use crate::vm::{Jit, Vm};

/// Machine code gets through this in about a tenth of a millisecond.
const COMPILED_SLICE: u32 = 32 * SLICE;
/// How many stretches of code to run one by one while looking for a way in, and their most words.
const SEARCH_STRETCHES: u32 = 32;
const MAX_STRETCH: usize = 256;
/// What entering machine code costs, and so does a stretch, counted in interpreted instructions.
const SWITCH_COST: u32 = 32;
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
    /// Stretches left in the search for a way in.
    search: u32,
    /// What the search since the last visit has cost. The next visit has to make up for it.
    search_cost: u32,
    /// Whether the current address starts a run, a loop, a function, or code beyond a region.
    at_head: bool,
}

impl Tier {
    #[inline]
    pub fn begin_run(&mut self) {
        (self.at_head, self.search, self.search_cost) = (true, 0, 0);
    }
}

impl Vm {
    /// Runs at most `left` instructions on either engine, and says how many it ran.
    pub(in crate::vm) fn run_tiered(&mut self, left: u64) -> (Exit, u32) {
        let given = left.min(COMPILED_SLICE.into()) as u32;
        let mut fuel = given;
        loop {
            let exit = match self.run_machine_code(&mut fuel) {
                Some(exit) => exit,
                // Machine code stops short of the end of its fuel. With more it can go straight on.
                None if fuel < SLICE && u64::from(given) < left => {
                    return (Exit::OutOfFuel, given - fuel);
                }
                None if self.tier.search > 0 => self.search_one_stretch(&mut fuel),
                None => return (self.interpret_slice(&mut fuel), given - fuel),
            };
            if !matches!(exit, Exit::OutOfFuel) || fuel == 0 {
                return (exit, given - fuel);
            }
        }
    }

    /// Goes from region to region for as long as it can. Gives an exit only if a native stopped the
    /// run; otherwise the next instruction is the interpreter's.
    #[inline]
    fn run_machine_code(&mut self, fuel: &mut u32) -> Option<Exit> {
        loop {
            let always = self.jit == Jit::Always;
            if self.tier.at_head && (always || self.tier.sampling) {
                self.report_hot_spot(always);
            }
            let (tier, program) = (&mut self.tier, &*self.program.0);
            if tier.version != program.compiled.version() {
                tier.version = program.compiled.version();
                tier.entries = program.compiled.entries();
            }
            if tier.entries.is_empty() {
                return None;
            }
            let compiled = tier.entries.get(&self.machine.pc)?;
            let before = *fuel;
            let exit = compiled.code.enter(&mut self.machine, &mut self.host, program, fuel);
            tier.executed += u64::from(before - *fuel);

            // Neither the end of the run nor the end of the fuel says anything about the code.
            let next = program.module().word(self.machine.pc);
            let ends = next.is_none_or(|word| word.is(Op::Hlt) || word.is(Op::EndFile));
            let cost = SWITCH_COST + std::mem::take(&mut tier.search_cost);
            let goes_on = exit.is_none() && !ends;
            if goes_on && *fuel >= SLICE && compiled.keeps_bailing_out(before - *fuel, cost) {
                program.compiled.retire(compiled);
            }
            tier.search = SEARCH_STRETCHES;
            tier.at_head = goes_on && *fuel < before && !compiled.covers(self.machine.pc);
            if !tier.at_head {
                return exit;
            }
        }
    }

    #[cold]
    fn report_hot_spot(&mut self, at_any_cost: bool) {
        let (machine, program) = (&self.machine, &self.program.0);
        if self.tier.entries.contains_key(&machine.pc) {
            return;
        }
        self.tier.sampling = false;
        let mut callers = machine.call_sites[..machine.depth].to_vec();
        callers.dedup();
        let returns = callers.into_iter().rev().take(RETURNS_FOLLOWED).map(Address::next).collect();
        let spot = HotSpot { at: machine.pc, kinds: Kinds::of(&machine.registers), returns };
        let Some(region) = program.compiled.propose(program, &spot, at_any_cost) else { return };
        let program = program.clone();
        let compile = move || program.compiled.compile(&program, &region);
        if self.host.pause_at.is_none() || at_any_cost {
            return compile();
        }
        // This thread must not be held up. If there is no other, the spot stays interpreted.
        let _ = std::thread::Builder::new().name("jit".into()).spawn(compile);
    }

    /// Interprets up to the next instruction that may jump, and that one.
    fn search_one_stretch(&mut self, fuel: &mut u32) -> Exit {
        let from = self.machine.pc;
        let ahead = self.program.module().words().get(from.index()..).unwrap_or_default();
        let mut words = (0..).zip(ahead.iter().take(MAX_STRETCH).copied().map(Word::from_raw));
        let (offset, op) = words
            .find_map(|(offset, word)| Some((offset, Some(word.op().filter(|op| op.may_jump())?))))
            .unwrap_or((MAX_STRETCH as u32, None));
        let exit = self.interpret_at_most(offset + 1, fuel);

        let tier = &mut self.tier;
        let jumped_back = self.machine.pc.0 <= from.0 + offset && op != Some(Op::Ret);
        tier.at_head = jumped_back || matches!(op, Some(Op::Call | Op::CallReg));
        tier.search_cost =
            tier.search_cost.saturating_add(SWITCH_COST).min(SEARCH_STRETCHES * SWITCH_COST);
        let has_purpose = tier.sampling || !tier.entries.is_empty() || self.jit == Jit::Always;
        tier.search = if has_purpose { tier.search - 1 } else { 0 };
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
        tier.heat += given - unused;
        if tier.heat >= SLICE {
            tier.sampling = self.program.0.compiled.earn(std::mem::take(&mut tier.heat));
            if tier.sampling || !tier.entries.is_empty() || self.jit == Jit::Always {
                tier.search = SEARCH_STRETCHES;
            }
        }
        exit
    }
}
