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

/// How many instructions the interpreter runs before each compilation, at least. A price takes some
/// twenty times as long as its compilation holds the run up, so a run that gains nothing loses little.
const LEAST_PRICE: u64 = 1_500_000;
const PRICE_PER_INSTRUCTION: u64 = 4500;
/// Even on another thread, compiling costs the run some milliseconds: the two contend for the
/// process's page tables.
const PRICE_OF_A_THREAD: u64 = 16_000_000;
/// A region of up to this many instructions is compiled in less time than that.
const SMALL_REGION: usize = 1000;
/// This keeps one compilation to some milliseconds, and a few megabytes.
const LARGE_REGION: usize = 16_000;
/// The memory that all compilations for one program may take, given up or not.
const MAX_BYTES: usize = 32 << 20;
/// How often code is compiled from one address, before that stays with the interpreter.
const MAX_ATTEMPTS: u8 = 5;
/// How often code that does not pay is given up at one address, likewise.
const MAX_RETIREMENTS: u8 = 2;
/// How far the cost of visits may get ahead of the instructions that they ran.
const MAX_DEBT: u32 = 4000;
/// How often a region may guess wrong before it is compiled again, and how often that may happen
/// before nothing is guessed any more.
const MAX_WRONG_GUESSES: u32 = 64;
const MAX_CORRECTIONS: u8 = 3;

pub(super) type Entries = HashMap<Address, (Entry, Arc<Compiled>)>;

pub(super) struct Compiled {
    pub region: Region,
    debt: AtomicU32,
    wrong_guesses: AtomicU32,
}

/// What a VM was doing when it found code hot.
pub(super) struct HotSpot {
    pub start: Start,
    pub types: RegisterTypes,
}

/// How long a VM can wait for its code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Patience {
    /// For any time: it wants machine code at any cost.
    Unlimited,
    /// For a small region.
    Brief,
    None,
}

#[derive(Default)]
pub(in crate::vm) struct CodeCache {
    /// Counts changes to the entries, so that a VM can keep a copy and take no lock.
    version: AtomicU64,
    /// Interpreted instructions that have not yet paid for a compilation.
    credit: AtomicU64,
    /// What the compilation that was put off last would cost, until the next one.
    price: AtomicU64,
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
    /// All that the registers were seen to hold there.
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

    /// Adds interpreted instructions, and returns whether they pay for a compilation.
    pub(super) fn earn(&self, instructions: u32) -> bool {
        self.credit.fetch_add(instructions.into(), Relaxed)
            >= self.price.load(Relaxed).max(LEAST_PRICE)
    }

    /// Compiles the code around a hot spot, now or on another thread, if that is worth a try.
    pub(super) fn compile(self: &Arc<Self>, code: &Arc<Linked>, spot: HotSpot, patience: Patience) {
        let credit = self.credit.swap(0, Relaxed);
        self.price.store(0, Relaxed);
        let Some(spot) = self.accept(spot, patience) else { return };
        let flow = flow_code(code);
        let graph = match patience {
            Patience::Unlimited => Some(Graph::new(&flow, &spot.start, LARGE_REGION)),
            Patience::Brief => Graph::whole(&flow, &spot.start, SMALL_REGION),
            Patience::None => None,
        };
        let size = graph.as_ref().map(|graph| graph.ids().len() as u64);
        let price = size.map_or(PRICE_OF_A_THREAD, |size| size * PRICE_PER_INSTRUCTION);
        if credit < price && patience != Patience::Unlimited {
            return self.put_off(&spot, credit, price);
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

    /// The spot with the types to assume there, if it is to be compiled.
    fn accept(&self, spot: HotSpot, patience: Patience) -> Option<HotSpot> {
        let state = &mut *self.state();
        let is_busy = state.is_compiling && patience != Patience::Unlimited;
        if is_busy || state.is_unavailable || state.bytes >= MAX_BYTES {
            return None;
        }
        let history = state.histories.entry(spot.start.at).or_default();
        if history.attempts >= MAX_ATTEMPTS || history.retirements >= MAX_RETIREMENTS {
            return None;
        }
        history.attempts += 1;
        // Code that is there already did not fit this run. The new code is to fit both.
        let existing = state.entries.get(&spot.start.at).map(|(entry, _)| entry.types);
        let types = history.types.into_iter().chain(existing).fold(spot.types, RegisterTypes::or);
        let types = if history.attempts < MAX_ATTEMPTS { types } else { RegisterTypes::UNKNOWN };
        (history.types, state.is_compiling) = (Some(types), true);
        Some(HotSpot { types, ..spot })
    }

    /// Takes an acceptance back, until the credit has grown to the price.
    fn put_off(&self, spot: &HotSpot, credit: u64, price: u64) {
        let state = &mut *self.state();
        state.is_compiling = false;
        state.histories.entry(spot.start.at).and_modify(|history| history.attempts -= 1);
        self.credit.fetch_add(credit, Relaxed);
        self.price.store(price, Relaxed);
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
        let compiled = Arc::new(Compiled { region, debt: 0.into(), wrong_guesses: 0.into() });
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

    /// Notes what a visit ran and what it cost, and gives the code up if it does not pay.
    pub(super) fn account(&self, compiled: &Arc<Compiled>, executed: u32, cost: u32) {
        let debt = compiled.debt.load(Relaxed);
        let updated = debt.saturating_add(cost).saturating_sub(executed);
        // Racy, which only blurs a heuristic, and silent while all is well, which spares other cores.
        if updated != debt {
            compiled.debt.store(updated, Relaxed);
        }
        if updated >= MAX_DEBT {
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

    /// Gives code up. It is freed when the last VM has noticed.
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

/// Where there is only one core, compiling takes its time from the run. So the run first gets
/// twenty times as much.
fn wait_for_a_single_core(instructions: usize) {
    const TIME_PER_INSTRUCTION: Duration = Duration::from_micros(1);
    if thread::available_parallelism().is_ok_and(|cores| cores.get() == 1) {
        thread::sleep(20 * TIME_PER_INSTRUCTION * instructions as u32);
    }
}
