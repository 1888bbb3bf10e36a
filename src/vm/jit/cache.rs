//! A program's machine code, shared by its VMs, and the decision to make more.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use hashbrown::HashMap;

use super::emit::Entry;
use super::plan::{Plan, WrongGuesses};
use super::region::Region;
use crate::flow::{Code, Graph, RegisterTypes, Start};
use crate::isa::Address;
use crate::vm::linked::Linked;

/// Compiling holds the run up and may gain nothing. So each compilation needs a warm-up: a number
/// of interpreted instructions that takes some twenty times as long as the delay.
const MIN_WARMUP: u64 = 1_500_000;
const WARMUP_PER_INSTRUCTION: u64 = 4500;
/// Even on another thread, compiling costs the run some milliseconds: the two contend for the
/// process's page tables.
const BACKGROUND_WARMUP: u64 = 16_000_000;
/// A region of up to this many instructions is quicker to compile than to hand to a thread.
const SMALL_REGION: usize = 1000;
/// This keeps one compilation to some milliseconds, and a few megabytes.
const LARGE_REGION: usize = 16_000;
/// The memory that all of one program's regions may take, counting the retired ones.
const MAX_BYTES: usize = 32 << 20;
/// After this many compilations from one address, no more are started there.
const MAX_ATTEMPTS: u8 = 5;
/// After this many regions were retired as too slow, their entry address stays interpreted.
const MAX_RETIREMENTS: u8 = 2;
/// A region is retired once its `overhead` reaches this.
const MAX_OVERHEAD: u32 = 4000;
/// How often a region may guess a type wrong before it is compiled again, and how many such
/// recompilations a program gets before the JIT stops guessing.
const MAX_WRONG_GUESSES: u32 = 64;
const MAX_CORRECTIONS: u8 = 3;

pub(super) type Entries = HashMap<Address, (Entry, Arc<Compiled>)>;

pub(super) struct Compiled {
    pub region: Region,
    /// How far the cost of its visits is ahead of the instructions that they ran.
    overhead: AtomicU32,
    wrong_guesses: AtomicU32,
}

/// What a VM was doing when it found code hot.
pub(super) struct HotSpot {
    pub start: Start,
    pub types: RegisterTypes,
}

/// Whether the VM stops to compile, or leaves the work to another thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Blocking {
    /// The VM is eager: it compiles a region of any size, with no warm-up.
    Always,
    /// Only a small region is compiled on the VM's own thread.
    IfSmall,
    Never,
}

#[derive(Default)]
pub(in crate::vm) struct CodeCache {
    /// Counts changes to the entries, so that a VM can keep a copy and take no lock.
    version: AtomicU64,
    /// Instructions interpreted since the last compilation.
    warmup: AtomicU64,
    /// The warm-up that a deferred compilation needs, or 0 if none is deferred.
    threshold: AtomicU64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    entries: Arc<Entries>,
    histories: HashMap<Address, History>,
    wrong_guesses: WrongGuesses,
    corrections: u8,
    bytes: usize,
    is_compiling: bool,
    /// Set when the host turns out not to run machine code.
    is_unavailable: bool,
}

/// What was tried at one address.
#[derive(Default)]
struct History {
    attempts: u8,
    retirements: u8,
    /// Every type that each register was seen to hold at this address.
    types: Option<RegisterTypes>,
}

impl CodeCache {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    pub(super) fn version(&self) -> u64 {
        self.version.load(Relaxed)
    }

    pub(super) fn entries(&self) -> Arc<Entries> {
        self.state().entries.clone()
    }

    /// Counts interpreted instructions, and returns whether there are enough for a compilation.
    pub(super) fn warm_up(&self, instructions: u32) -> bool {
        self.warmup.fetch_add(instructions.into(), Relaxed)
            >= self.threshold.load(Relaxed).max(MIN_WARMUP)
    }

    /// Compiles the code around a hot spot, now or on another thread, if that is worth a try.
    pub(super) fn compile(self: &Arc<Self>, code: &Arc<Linked>, spot: HotSpot, blocking: Blocking) {
        let warmup = self.warmup.swap(0, Relaxed);
        self.threshold.store(0, Relaxed);
        let Some(spot) = self.accept(spot, blocking) else { return };
        let flow = flow_code(code);
        let graph = match blocking {
            Blocking::Always => Some(Graph::new(&flow, &spot.start, LARGE_REGION)),
            Blocking::IfSmall => Graph::whole(&flow, &spot.start, SMALL_REGION),
            Blocking::Never => None,
        };
        let size = graph.as_ref().map(|graph| graph.ids().len() as u64);
        let threshold = size.map_or(BACKGROUND_WARMUP, |size| size * WARMUP_PER_INSTRUCTION);
        if warmup < threshold && blocking != Blocking::Always {
            return self.defer(&spot, warmup, threshold);
        }
        if let Some(graph) = graph {
            return self.finish(code, graph, &spot);
        }
        let (cache, code) = (self.clone(), code.clone());
        let compile = move || {
            let graph = Graph::new(&flow_code(&code), &spot.start, LARGE_REGION);
            wait_for_a_single_core(graph.ids().len());
            cache.finish(&code, graph, &spot);
        };
        if thread::Builder::new().name("jit".into()).spawn(compile).is_err() {
            self.state().is_compiling = false;
        }
    }

    /// Decides whether to compile a hot spot. If so, counts the attempt and returns the spot with
    /// the types to assume.
    fn accept(&self, spot: HotSpot, blocking: Blocking) -> Option<HotSpot> {
        let state = &mut *self.state();
        let is_busy = state.is_compiling && blocking != Blocking::Always;
        if is_busy || state.is_unavailable || state.bytes >= MAX_BYTES {
            return None;
        }
        let history = state.histories.entry(spot.start.at).or_default();
        if history.attempts >= MAX_ATTEMPTS || history.retirements >= MAX_RETIREMENTS {
            return None;
        }
        history.attempts += 1;
        // Any code already compiled here assumed types that this run does not have. Widen the
        // types, so that the new code serves both.
        let existing = state.entries.get(&spot.start.at).map(|(entry, _)| entry.types);
        let types = history.types.into_iter().chain(existing).fold(spot.types, RegisterTypes::or);
        let types = if history.attempts < MAX_ATTEMPTS { types } else { RegisterTypes::UNKNOWN };
        (history.types, state.is_compiling) = (Some(types), true);
        Some(HotSpot { types, ..spot })
    }

    /// Undoes `accept`, and waits until the warm-up has reached `threshold`.
    fn defer(&self, spot: &HotSpot, warmup: u64, threshold: u64) {
        let state = &mut *self.state();
        state.is_compiling = false;
        state.histories.entry(spot.start.at).and_modify(|history| history.attempts -= 1);
        self.warmup.fetch_add(warmup, Relaxed);
        self.threshold.store(threshold, Relaxed);
    }

    fn finish(&self, code: &Linked, graph: Graph<'_>, spot: &HotSpot) {
        let wrong_guesses = self.state().wrong_guesses.clone();
        let compile = || Region::compile(code, &Plan::new(graph, spot.types, &wrong_guesses));
        // A fault in the compiler must not end a run that the interpreter can finish.
        let outcome = catch_unwind(AssertUnwindSafe(compile));
        debug_assert!(outcome.is_ok(), "the compiler panicked");
        let state = &mut *self.state();
        state.is_compiling = false;
        let Ok(Some((region, new_entries))) = outcome else { return state.is_unavailable = true };
        state.bytes += region.bytes() + new_entries.len() * size_of::<(Address, Entry, usize)>();
        let compiled = Arc::new(Compiled { region, overhead: 0.into(), wrong_guesses: 0.into() });
        let entries = Arc::make_mut(&mut state.entries);
        for (at, entry) in new_entries {
            let is_given_up =
                state.histories.get(&at).is_some_and(|it| it.retirements >= MAX_RETIREMENTS);
            if !is_given_up && (at == spot.start.at || !entries.contains_key(&at)) {
                entries.insert(at, (entry, compiled.clone()));
            }
        }
        self.version.fetch_add(1, Relaxed);
    }

    /// Weighs a visit's cost against the instructions that it ran, and retires a region whose
    /// visits are too short to be worth entering.
    pub(super) fn record_visit(&self, compiled: &Arc<Compiled>, executed: u32, cost: u32) {
        let overhead = compiled.overhead.load(Relaxed);
        let updated = overhead.saturating_add(cost).saturating_sub(executed);
        // A lost update only blurs a heuristic. Skipping the store when nothing changed keeps cores
        // from contending for the cache line.
        if updated != overhead {
            compiled.overhead.store(updated, Relaxed);
        }
        if updated >= MAX_OVERHEAD {
            let has_guessed_wrong = compiled.wrong_guesses.load(Relaxed) > 0;
            self.retire(compiled, has_guessed_wrong);
        }
    }

    #[cold]
    pub(super) fn note_wrong_guess(&self, compiled: &Arc<Compiled>, at: Address) {
        self.state().wrong_guesses.addresses.insert(at);
        if compiled.wrong_guesses.fetch_add(1, Relaxed) == MAX_WRONG_GUESSES {
            self.retire(compiled, true);
        }
    }

    /// Removes a region's entries. Its memory is freed once every VM has refreshed its copy of
    /// them.
    #[cold]
    fn retire(&self, compiled: &Arc<Compiled>, is_for_wrong_guesses: bool) {
        let State { entries, histories, wrong_guesses, corrections, .. } = &mut *self.state();
        for (at, _) in Arc::make_mut(entries).extract_if(|_, (_, it)| Arc::ptr_eq(it, compiled)) {
            histories.entry(at).or_default().retirements += u8::from(!is_for_wrong_guesses);
        }
        *corrections = corrections.saturating_add(is_for_wrong_guesses.into());
        wrong_guesses.are_too_many = *corrections >= MAX_CORRECTIONS;
        self.version.fetch_add(1, Relaxed);
    }
}

pub(super) fn flow_code(code: &Linked) -> Code<'_> {
    let signatures = code.natives.iter().map(|native| Some(&native.as_ref()?.signature));
    Code { module: code.module(), signatures: signatures.collect() }
}

/// On a single core, a background compilation still takes its time from the run. So the thread
/// first sleeps twenty times as long as it expects to work.
fn wait_for_a_single_core(instructions: usize) {
    const TIME_PER_INSTRUCTION: Duration = Duration::from_micros(1);
    if thread::available_parallelism().is_ok_and(|cores| cores.get() == 1) {
        thread::sleep(20 * TIME_PER_INSTRUCTION * instructions as u32);
    }
}
