//! A program's compiled code, shared by its VMs, and the decision to make more.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;

use super::analysis::Kinds;
use super::code::Code;
use super::region::{HotSpot, Region};
use crate::isa::Address;
use crate::vm::program::Bound;

/// What any compilation costs. See [`cost_of`].
const FIXED_COST: u64 = 300_000;
/// Bounds the memory that one program's machine code takes. A region takes at least a page.
const MAX_STEPS: usize = 100_000;
const MIN_STEPS_CHARGED: usize = 50;
/// How often code at one address may be given up before it stays with the interpreter.
const MAX_RETIREMENTS: u8 = 2;
/// How far the cost of visits may get ahead of the instructions that they ran.
const MAX_DEBT: u32 = 4000;

/// About what compiling costs, counted in interpreted instructions. A region is compiled once the
/// program has spent that much in the interpreter, so a run that gains nothing loses little.
fn cost_of(region: &Region) -> u64 {
    let steps = region.nodes.len() as u64;
    // Register allocation grows faster than the code does.
    FIXED_COST + 10_000 * steps + 50 * steps * steps
}

pub(super) type Entries = HashMap<Address, Arc<Compiled>>;

pub(super) struct Compiled {
    pub code: Code,
    /// The addresses of its instructions, in order.
    addresses: Box<[Address]>,
    debt: AtomicU32,
}

impl Compiled {
    pub fn covers(&self, at: Address) -> bool {
        self.addresses.binary_search(&at).is_ok()
    }

    /// Notes a visit that left before the run's end, and returns whether to give this code up.
    pub fn keeps_bailing_out(&self, executed: u32, cost: u32) -> bool {
        let debt = self.debt.load(Relaxed);
        let updated = debt.saturating_add(cost).saturating_sub(executed);
        // Racy, which only blurs a heuristic, and silent while all is well, which spares other cores.
        if updated != debt {
            self.debt.store(updated, Relaxed);
        }
        updated >= MAX_DEBT
    }
}

#[derive(Default)]
pub(in crate::vm) struct Store {
    /// Counts changes to the entries, so that a VM can keep a copy and take no lock.
    version: AtomicU64,
    /// Interpreted instructions that have not yet paid for a compilation.
    credit: AtomicU64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    entries: Arc<Entries>,
    heads: HashMap<Address, Head>,
    steps_compiled: usize,
    /// Set when the host turns out not to run machine code.
    unavailable: bool,
}

/// An address at which a VM was found looping or calling.
#[derive(Default)]
struct Head {
    /// The credit that it needs, once that is known.
    cost: u64,
    is_compiling: bool,
    retirements: u8,
}

impl Store {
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

    /// Adds interpreted instructions, and returns whether they could pay for anything.
    pub(super) fn earn(&self, instructions: u32) -> bool {
        self.credit.fetch_add(instructions.into(), Relaxed) >= FIXED_COST
    }

    /// The region to compile for a hot spot, if it is due. It must then go to [`Store::compile`].
    pub(super) fn propose(
        &self,
        program: &Bound,
        spot: &HotSpot,
        at_any_cost: bool,
    ) -> Option<Region> {
        let mut state = self.state();
        if state.unavailable
            || state.steps_compiled >= MAX_STEPS
            || state.entries.contains_key(&spot.at)
        {
            return None;
        }
        let credit = if at_any_cost { u64::MAX } else { self.credit.load(Relaxed) };
        let head = state.heads.entry(spot.at).or_default();
        if head.is_compiling || head.retirements >= MAX_RETIREMENTS || credit < head.cost {
            return None;
        }
        let mut region = Region::explore(program, spot);
        head.cost = cost_of(&region);
        if credit < head.cost {
            return None;
        }
        head.is_compiling = true;
        // Code that was given up may have assumed too much, so its successor assumes nothing.
        region.analyse(if head.retirements == 0 { spot.kinds } else { Kinds::default() });
        state.steps_compiled += region.nodes.len().max(MIN_STEPS_CHARGED);
        self.credit.store(0, Relaxed);
        Some(region)
    }

    pub(super) fn compile(&self, program: &Bound, region: &Region) {
        // A fault in the compiler must not end a run that the interpreter can finish.
        let code = catch_unwind(AssertUnwindSafe(|| Code::compile(program, region))).ok().flatten();
        let State { entries, heads, unavailable, .. } = &mut *self.state();
        heads.entry(region.root).or_default().is_compiling = false;
        let Some(code) = code else { return *unavailable = true };
        let compiled = Arc::new(Compiled {
            code,
            addresses: region.nodes.keys().copied().collect(),
            debt: 0.into(),
        });
        for at in region.entries() {
            if heads.get(&at).is_none_or(|head| head.retirements < MAX_RETIREMENTS) {
                Arc::make_mut(entries).entry(at).or_insert_with(|| compiled.clone());
            }
        }
        self.version.fetch_add(1, Relaxed);
    }

    /// Gives code up. It is freed when the last VM has noticed.
    pub(super) fn retire(&self, compiled: &Arc<Compiled>) {
        let State { entries, heads, .. } = &mut *self.state();
        for (at, _) in Arc::make_mut(entries).extract_if(|_, other| Arc::ptr_eq(other, compiled)) {
            heads.entry(at).or_default().retirements += 1;
        }
        self.version.fetch_add(1, Relaxed);
    }
}
