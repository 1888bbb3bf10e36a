//! The code that is compiled as one function: what can be reached from a hot spot, up to a cap.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::analysis::{Facts, Kinds};
use super::step::Step;
use crate::isa::{Address, Op, Word};
use crate::vm::program::Bound;

/// Keeps one compilation to some tens of milliseconds.
const MAX_STEPS: usize = 1000;

/// What a VM was doing when it found code hot.
#[derive(Clone)]
pub(super) struct HotSpot {
    pub at: Address,
    pub kinds: Kinds,
    /// Where the calls under way will return, innermost first. A hot loop is often out there.
    pub returns: Vec<Address>,
}

pub(super) struct Node {
    pub step: Step,
    pub facts: Facts,
}

pub(super) struct Region {
    pub root: Address,
    pub nodes: BTreeMap<Address, Node>,
    /// Where a `ret` can go without leaving the region.
    pub return_sites: BTreeSet<Address>,
    /// Where a jump or a call through a register can.
    pub function_values: BTreeSet<Address>,
    is_cut_short: bool,
}

impl Region {
    pub fn explore(program: &Bound, spot: &HotSpot) -> Region {
        let mut region = Region {
            root: spot.at,
            nodes: BTreeMap::new(),
            return_sites: spot.returns.iter().copied().collect(),
            function_values: BTreeSet::new(),
            is_cut_short: false,
        };
        let mut pending = VecDeque::from([spot.at]);
        let mut outer = spot.returns.iter().copied();
        let mut has_function_values = false;
        while region.nodes.len() < MAX_STEPS
            && let Some(at) = pending.pop_front().or_else(|| outer.next())
        {
            if region.nodes.contains_key(&at) {
                continue;
            }
            let step = Step::decode(program, at);
            region.nodes.insert(at, Node { step, facts: Facts::default() });
            // Depth first and straight on, so that the cap leaves out whole functions.
            if step.is_call() {
                region.return_sites.insert(at.next());
                pending.push_front(at.next());
            }
            step.target()
                .into_iter()
                .chain(step.falls_through().then(|| at.next()))
                .for_each(|next| pending.push_front(next));
            if matches!(step, Step::JumpToRegister { .. })
                && !std::mem::replace(&mut has_function_values, true)
            {
                let words = program.module().words().iter().copied().map(Word::from_raw);
                region.function_values.extend(
                    words.filter(|word| word.is(Op::Lea)).map(Word::target).take(MAX_STEPS),
                );
                pending.extend(&region.function_values);
            }
        }
        region.is_cut_short = region.nodes.len() == MAX_STEPS;
        region.return_sites.retain(|at| region.nodes.contains_key(at));
        region.function_values.retain(|at| region.nodes.contains_key(at));
        region
    }

    /// Where a jump that is computed at run time may land.
    pub fn computed_targets(&self, step: Step) -> Option<&BTreeSet<Address>> {
        match step {
            Step::Return => Some(&self.return_sites),
            Step::JumpToRegister { .. } => Some(&self.function_values),
            _ => None,
        }
    }

    /// Where a VM can come in: the root, the heads of loops, the starts of functions, and return
    /// sites if some function is elsewhere.
    pub fn entries(&self) -> BTreeSet<Address> {
        let heads = self.nodes.iter().filter_map(|(at, node)| {
            node.step.target().filter(|target| target <= at || node.step.is_call())
        });
        let returns = self.return_sites.iter().filter(|_| self.is_cut_short);
        let entries =
            heads.chain(self.function_values.iter().chain(returns).copied()).chain([self.root]);
        entries.filter(|at| self.nodes.contains_key(at)).collect()
    }
}
