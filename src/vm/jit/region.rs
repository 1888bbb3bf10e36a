//! The code that is compiled as one function: what can be reached from a hot spot, up to a cap.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::analysis::{Facts, Kinds};
use super::step::Step;
use crate::isa::{Address, Op, Register, Word};
use crate::vm::program::Bound;

/// Keeps one compilation to some tens of milliseconds.
const MAX_STEPS: usize = 1000;
/// How far ahead to look for the use of a value that was just read.
const LOOKAHEAD: usize = 8;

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
}

impl Region {
    pub fn explore(program: &Bound, spot: &HotSpot) -> Region {
        let mut region = Region {
            root: spot.at,
            nodes: BTreeMap::new(),
            return_sites: spot.returns.iter().copied().collect(),
            function_values: BTreeSet::new(),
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
            pending.extend(step.successors(at));
            if step.is_call() {
                region.return_sites.insert(at.next());
                pending.push_back(at.next());
            }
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
        region.return_sites.retain(|at| region.nodes.contains_key(at));
        region.function_values.retain(|at| region.nodes.contains_key(at));
        region.mark_int_reads();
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

    /// Where a VM can come in: the root, the heads of loops and the starts of functions.
    pub fn entries(&self) -> BTreeSet<Address> {
        let heads = self.nodes.iter().filter_map(|(at, node)| {
            node.step.target().filter(|target| target <= at || node.step.is_call())
        });
        let entries = heads.chain(self.function_values.iter().copied()).chain([self.root]);
        entries.filter(|at| self.nodes.contains_key(at)).collect()
    }

    fn mark_int_reads(&mut self) {
        let is_int_read = |(at, node): (&Address, &Node)| match node.step {
            Step::Read { to, .. } if self.next_use_needs_int(at.next(), to) => Some(*at),
            _ => None,
        };
        for at in self.nodes.iter().filter_map(is_int_read).collect::<Vec<_>>() {
            if let Some(Node { step: Step::Read { as_int, .. }, .. }) = self.nodes.get_mut(&at) {
                *as_int = true;
            }
        }
    }

    fn next_use_needs_int(&self, mut at: Address, register: Register) -> bool {
        for _ in 0..LOOKAHEAD {
            let Some(Node { step, .. }) = self.nodes.get(&at) else { break };
            if step.int_operands().any(|operand| operand == register) {
                return true;
            }
            if step.destination() == Some(register)
                || step.target().is_some()
                || !step.falls_through()
            {
                break;
            }
            at = at.next();
        }
        false
    }
}
