//! Moves one VM between the interpreter and machine code.
//!
//! The interpreter has no counters, but where a slice of fuel ends is a fair sample of where time
//! goes. Machine code is best entered at a *head*: the start of a loop or a function. So after a
//! sample we interpret one basic block at a time until we reach a head, and report it as the hot
//! spot. The same search finds an entry to machine code after a side exit.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::cache::{Blocking, CodeCache, Entries, HotSpot, flow_code};
use super::snapshot::Cause;
use crate::flow::{RegisterTypes, Start, is_inlined};
use crate::isa::{Address, Control, Word};
use crate::value::Types;
use crate::value::types::{ARRAY, JSON, OBJECT};
use crate::vm::exit::Exit;
use crate::vm::host::Host;
use crate::vm::interpreter::{Interpreter, SLICE, is_end_of_code};
use crate::vm::linked::Linked;
use crate::vm::machine::Machine;

/// The fuel for one slice of machine code, which takes about as long as two interpreted slices.
const COMPILED_SLICE: u32 = 8 * SLICE;
/// How many basic blocks one search for an entry may run, and the most instructions in each.
const SEARCH_BLOCKS: u32 = 32;
const MAX_BLOCK_WORDS: usize = 256;
/// After searches that found nothing, up to this many slices pass before the next.
const MAX_SLICES_BETWEEN_SEARCHES: u32 = 32;
/// The overhead of one visit to machine code, and of one block of a search, counted in interpreted
/// instructions.
const VISIT_COST: u32 = 64;
const BLOCK_COST: u32 = 32;
/// How many return addresses from the call stack are compiled along with a hot spot.
const RETURNS_FOLLOWED: usize = 16;
/// With less time than this left, a run does not wait even for a small region.
const SPARE_TIME: Duration = Duration::from_millis(10);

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
    is_sampling: bool,
    /// Blocks left in the current search for an entry.
    search: u32,
    /// The overhead of searching since the last visit. It is charged to the region visited next.
    search_cost: u32,
    /// Slices that were interpreted since the last visit.
    slices_outside: u32,
    /// Whether the current address starts a run, a loop, a function, or code beyond a region.
    is_at_head: bool,
    /// Whether the address that the next `ret` goes to also counts as a head.
    awaits_return: bool,
}

impl Tier {
    #[inline]
    pub fn begin_run(&mut self) {
        (self.is_at_head, self.search, self.search_cost) = (true, 0, 0);
    }
}

/// The parts of a VM that the two engines need.
pub(in crate::vm) struct Engines<'a> {
    pub machine: &'a mut Machine,
    pub host: &'a mut Host,
    pub interpreter: &'a mut Interpreter,
    pub tier: &'a mut Tier,
    pub code: &'a Arc<Linked>,
    pub cache: &'a Arc<CodeCache>,
    /// Whether all code is compiled, hot or not.
    pub is_eager: bool,
}

impl Engines<'_> {
    /// Runs at most `left` instructions on either engine, and says how many it ran.
    #[inline]
    pub fn run(&mut self, left: u64) -> (Exit, u32) {
        let given = left.min(COMPILED_SLICE.into()) as u32;
        let mut fuel = given;
        loop {
            let exit = match self.run_machine_code(&mut fuel) {
                Some(exit) => exit,
                // Machine code stops a little before its fuel is gone. Ask the caller for more,
                // rather than interpret the rest and lose the entry.
                None if fuel < SLICE && u64::from(given) < left => {
                    return (Exit::OutOfFuel, given - fuel);
                }
                None if self.tier.search > 0 => self.search_one_block(&mut fuel),
                None => {
                    self.tier.is_at_head = false;
                    return (self.interpret(SLICE, &mut fuel), given - fuel);
                }
            };
            if !matches!(exit, Exit::OutOfFuel) || fuel == 0 {
                return (exit, given - fuel);
            }
        }
    }

    /// Runs one region after another for as long as each ends at an entry. Returns an exit only if
    /// a native stopped the run; otherwise the interpreter must run the next instruction.
    #[inline]
    fn run_machine_code(&mut self, fuel: &mut u32) -> Option<Exit> {
        let mut may_compile = true;
        loop {
            if self.tier.version != self.cache.version() {
                self.tier.version = self.cache.version();
                self.tier.entries = self.cache.entries();
            }
            let before = *fuel;
            let entry = Some(&self.tier.entries)
                .filter(|it| !it.is_empty())
                .and_then(|it| it.get(&self.machine.pc));
            if entry.is_some_and(|(_, compiled)| !compiled.region.can_run_on(before)) {
                return None;
            }
            let visit = entry.and_then(|(entry, compiled)| {
                Some((
                    compiled,
                    compiled.region.enter(entry, self.machine, self.host, self.code, fuel)?,
                ))
            });
            let Some((compiled, departure)) = visit else {
                let is_hot = self.tier.is_at_head && (self.is_eager || self.tier.is_sampling);
                if !is_hot || !std::mem::take(&mut may_compile) {
                    return None;
                }
                self.report_hot_spot();
                continue;
            };

            let executed = before - *fuel;
            if departure.cause == Cause::WrongGuess {
                self.cache.note_wrong_guess(compiled, self.machine.pc);
            }
            // A visit that was cut short by low fuel, or by a native that stopped the run, is not
            // the region's fault and does not count against it.
            let cost = VISIT_COST + std::mem::take(&mut self.tier.search_cost);
            let is_excused = departure.stop.is_some() || self.is_eager && self.is_at_end();
            if *fuel >= SLICE && !is_excused {
                self.cache.record_visit(compiled, executed, cost);
            }
            let tier = &mut *self.tier;
            tier.executed += u64::from(executed);
            (tier.search, tier.slices_outside) = (SEARCH_BLOCKS, 0);
            tier.is_at_head = departure.cause == Cause::Boundary && executed > 0;
            if !tier.is_at_head {
                return departure.stop;
            }
            may_compile = true;
        }
    }

    /// Whether the next instruction ends the run.
    fn is_at_end(&self) -> bool {
        let (module, pc) = (self.code.module(), self.machine.pc);
        is_end_of_code(module.words(), pc.index())
            || match module.word(pc).and_then(|word| word.op()).map(|op| op.effect().control) {
                Some(Control::Return) => self.machine.depth == 0,
                control => control == Some(Control::Stop),
            }
    }

    #[cold]
    fn report_hot_spot(&mut self) {
        if self.is_at_end() {
            return;
        }
        let machine = &*self.machine;
        // A region that started inside an inlinable function could return to only one of its
        // callers. Wait for the `ret`, and report the caller instead.
        let call = machine.call_sites[..machine.depth].last().filter(|_| !self.is_eager);
        self.tier.awaits_return = call.is_some_and(|call| is_inlined(&flow_code(self.code), *call));
        if self.tier.awaits_return {
            return;
        }
        self.tier.is_sampling = false;
        let (mut inside, mut returns) = (machine.pc, Vec::new());
        for site in machine.call_sites[..machine.depth].iter().rev().map(|call| call.next()) {
            if returns.len() < RETURNS_FOLLOWED && !returns.contains(&(inside, site)) {
                returns.push((inside, site));
            }
            inside = site;
        }
        // Which scalar a JSON value is changes too often to be worth assuming.
        let types = RegisterTypes(std::array::from_fn(|index| {
            match Types::of(&machine.registers[index]) {
                container @ (ARRAY | OBJECT) => container,
                other => {
                    if other.is_within(JSON) {
                        JSON
                    } else {
                        other
                    }
                }
            }
        }));
        let is_late = |deadline| Instant::now() + SPARE_TIME > deadline;
        let blocking = match self.is_eager {
            true => Blocking::Always,
            false if self.host.stop.deadline.is_some_and(is_late) => Blocking::Never,
            false => Blocking::IfSmall,
        };
        let start = Start { at: machine.pc, returns };
        self.cache.compile(self.code, HotSpot { start, types }, blocking);
    }

    /// Interprets one basic block: up to and including the next instruction that may jump.
    fn search_one_block(&mut self, fuel: &mut u32) -> Exit {
        let from = self.machine.pc;
        let ahead = self.code.module().words().get(from.index()..).unwrap_or_default();
        let controls = ahead
            .iter()
            .take(MAX_BLOCK_WORDS)
            .map(|raw| Word::from_raw(*raw).op().map_or(Control::Stop, |op| op.effect().control));
        let last = (0..).zip(controls).find(|(_, control)| *control != Control::Next);
        let (offset, control) = last.unwrap_or((MAX_BLOCK_WORDS as u32, Control::Next));
        let exit = self.interpret(offset + 1, fuel);

        let tier = &mut *self.tier;
        tier.is_at_head = match control {
            Control::Call | Control::CallRegister | Control::JumpToRegister => true,
            Control::Branch | Control::Jump => self.machine.pc <= Address(from.0 + offset),
            Control::Return => std::mem::take(&mut tier.awaits_return),
            Control::Next | Control::Stop => false,
        };
        tier.search_cost = (tier.search_cost + BLOCK_COST).min(SEARCH_BLOCKS * BLOCK_COST);
        tier.search = tier.search.saturating_sub(1);
        exit
    }

    #[inline]
    fn interpret(&mut self, most: u32, fuel: &mut u32) -> Exit {
        let given = most.min(*fuel);
        let mut unused = given;
        let exit = self.interpreter.run(self.machine, self.host, self.code, &mut unused);
        *fuel -= given - unused;
        self.tier.heat += given - unused;
        if self.tier.heat >= SLICE {
            self.take_sample();
        }
        exit
    }

    fn take_sample(&mut self) {
        let tier = &mut *self.tier;
        let was_sampling = tier.is_sampling;
        tier.is_sampling = self.cache.warm_up(std::mem::take(&mut tier.heat));
        let has_news = tier.is_sampling && !was_sampling || tier.version != self.cache.version();
        tier.slices_outside = if has_news { 1 } else { tier.slices_outside.wrapping_add(1) };
        let is_due = tier.slices_outside.is_power_of_two()
            || tier.slices_outside.is_multiple_of(MAX_SLICES_BETWEEN_SEARCHES);
        let has_purpose = has_news || tier.is_sampling || !tier.entries.is_empty() || self.is_eager;
        if is_due && has_purpose {
            tier.search = SEARCH_BLOCKS;
        }
    }
}
