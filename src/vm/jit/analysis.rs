//! What is known before each instruction of a region.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};

use super::region::{Node, Region};
use super::step::Step;
use crate::isa::{Address, REGISTER_COUNT, Register};
use crate::value::Value;

/// How far ahead to look for the use of a value that was just read.
const LOOKAHEAD: usize = 8;
/// Each takes a machine register for the whole of its loop.
const MAX_DEFERRED: usize = 6;

/// What a register is known to hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Kind {
    Int,
    Float,
    #[default]
    Any,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Kinds([Kind; REGISTER_COUNT]);

impl Index<Register> for Kinds {
    type Output = Kind;

    fn index(&self, register: Register) -> &Kind {
        &self.0[register.index()]
    }
}

impl IndexMut<Register> for Kinds {
    fn index_mut(&mut self, register: Register) -> &mut Kind {
        &mut self.0[register.index()]
    }
}

impl Kinds {
    pub fn of(registers: &[Value]) -> Kinds {
        Kinds(std::array::from_fn(|index| match registers[index] {
            Value::Int(_) => Kind::Int,
            Value::Float(_) => Kind::Float,
            _ => Kind::Any,
        }))
    }

    /// What holds on both ways in.
    fn meet(self, other: Kinds) -> Kinds {
        Kinds(std::array::from_fn(|index| {
            if self.0[index] == other.0[index] { self.0[index] } else { Kind::Any }
        }))
    }

    /// What holds after a step that did not leave compiled code.
    pub fn after(mut self, step: Step) -> Kinds {
        step.int_operands().for_each(|register| self[register] = Kind::Int);
        if let Some(to) = step.destination() {
            self[to] = match step {
                Step::SetInt { .. } | Step::Int { .. } => Kind::Int,
                Step::Read { expected, .. } => expected,
                Step::SetFloat { .. } | Step::Float { .. } => Kind::Float,
                Step::Move { from, .. } | Step::Negate { from, .. } => self[from],
                _ => Kind::Any,
            };
        }
        self
    }
}

/// A set of registers.
#[derive(Clone, Copy, Default)]
pub(super) struct Registers(u16);

impl Registers {
    pub fn contains(self, register: Register) -> bool {
        self.0 & 1 << register.index() != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Register> {
        Register::ALL.into_iter().filter(move |register| self.contains(*register))
    }

    pub fn without(self, others: Registers) -> Registers {
        Registers(self.0 & !others.0)
    }

    /// Those whose kind is known.
    pub fn known_in(self, kinds: Kinds) -> Registers {
        self.iter().filter(|register| kinds[*register] != Kind::Any).collect()
    }
}

impl FromIterator<Register> for Registers {
    fn from_iter<I: IntoIterator<Item = Register>>(registers: I) -> Registers {
        Registers(registers.into_iter().fold(0, |bits, register| bits | 1 << register.index()))
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Facts {
    pub kinds: Kinds,
    /// Whether some jump may read the flags before they are set again.
    pub flags_live: bool,
    /// The most instructions that can run from here before the fuel is compared again.
    pub reach: u32,
    /// The registers whose numbers need not be in the machine here. Their tags always are.
    pub deferred: Registers,
}

impl Region {
    /// Fills in the facts, and drops what cannot be reached from the root.
    pub fn analyse(&mut self, seen_at_root: Kinds) {
        self.predict_reads(seen_at_root);
        self.infer_kinds(seen_at_root);
        self.find_live_flags();
        self.measure_reach();
        self.defer_stores();
    }

    fn predict_reads(&mut self, seen_at_root: Kinds) {
        let predict = |(at, node): (&Address, &Node)| match node.step {
            Step::Read { to, .. } => {
                Some((*at, self.wanted_next(at.next(), to, seen_at_root[to])?))
            }
            _ => None,
        };
        for (at, kind) in self.nodes.iter().filter_map(predict).collect::<Vec<_>>() {
            if let Some(Node { step: Step::Read { expected, .. }, .. }) = self.nodes.get_mut(&at) {
                *expected = kind;
            }
        }
    }

    /// The kind that a register's next use calls for. Float arithmetic takes ints too, so there we
    /// go by what the register was `seen` to hold.
    fn wanted_next(&self, from: Address, register: Register, seen: Kind) -> Option<Kind> {
        for at in (from.0..).take(LOOKAHEAD) {
            let step = self.nodes.get(&Address(at))?.step;
            if step.int_operands().any(|operand| operand == register) {
                return Some(Kind::Int);
            }
            if matches!(step, Step::Float { .. } | Step::CompareFloats { .. })
                && step.other_operands().any(|operand| operand == register)
            {
                return Some(seen).filter(|seen| *seen == Kind::Float);
            }
            if step.destination() == Some(register)
                || step.target().is_some()
                || !step.falls_through()
            {
                break;
            }
        }
        None
    }

    fn infer_kinds(&mut self, seen_at_root: Kinds) {
        // An assumption about a register that the region never touches would be a needless guard.
        let mut assumed = Kinds::default();
        for step in self.nodes.values().map(|node| node.step) {
            let touched =
                step.int_operands().chain(step.other_operands()).chain(step.destination());
            touched.for_each(|register| assumed[register] = seen_at_root[register]);
        }

        let mut reached = BTreeSet::new();
        let mut pending = vec![(self.root, assumed)];
        while let Some((at, incoming)) = pending.pop() {
            let Some(node) = self.nodes.get_mut(&at) else { continue };
            let is_first = reached.insert(at);
            let kinds = if is_first { incoming } else { incoming.meet(node.facts.kinds) };
            if is_first || kinds != node.facts.kinds {
                node.facts.kinds = kinds;
                let step = node.step;
                let computed = self.computed_targets(step).into_iter().flatten().copied();
                let after = kinds.after(step);
                pending.extend(step.successors(at).chain(computed).map(|next| (next, after)));
            }
        }
        self.nodes.retain(|at, _| reached.contains(at));
        self.return_sites.retain(|at| reached.contains(at));
        self.function_values.retain(|at| reached.contains(at));
    }

    /// Outside the region, we have to assume so.
    pub fn flags_live_at(&self, at: Address) -> bool {
        self.nodes.get(&at).is_none_or(|node| node.facts.flags_live)
    }

    fn find_live_flags(&mut self) {
        let backward: Vec<(Address, Step)> =
            self.nodes.iter().rev().map(|(at, node)| (*at, node.step)).collect();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (at, step) in &backward {
                let is_live = match step {
                    Step::Compare { .. } | Step::CompareFloats { .. } => false,
                    Step::Branch { .. } | Step::Return | Step::JumpToRegister { .. } => true,
                    _ => step.successors(*at).any(|next| self.flags_live_at(next)),
                };
                self.nodes.entry(*at).and_modify(|node| {
                    changed |= std::mem::replace(&mut node.facts.flags_live, is_live) != is_live
                });
            }
        }
    }

    /// An innermost loop that calls nothing stores what it computes only on its ways out.
    fn defer_stores(&mut self) {
        let jumps_back = |(at, node): (&Address, &Node)| {
            Some(node.step.target().filter(|head| head <= at)?..=*at)
        };
        for body in self.nodes.iter().filter_map(jumps_back).collect::<Vec<_>>() {
            let steps = || self.nodes.range(body.clone());
            let is_plain = steps().all(|(at, node)| {
                let calls = node.step.is_call() || matches!(node.step, Step::Native { .. });
                let is_inner_loop =
                    jumps_back((at, node)).is_some_and(|other| other.start() != body.start());
                !calls && !is_inner_loop && self.computed_targets(node.step).is_none()
            });
            let written: Registers =
                steps().filter_map(|(_, node)| node.step.destination()).collect();
            if is_plain && written.iter().count() <= MAX_DEFERRED {
                for (_, Node { facts, .. }) in self.nodes.range_mut(body) {
                    facts.deferred = written.known_in(facts.kinds);
                }
            }
        }
    }

    pub fn deferred_at(&self, at: Address) -> Registers {
        self.nodes.get(&at).map_or_else(Registers::default, |node| node.facts.deferred)
    }

    fn measure_reach(&mut self) {
        for at in self.nodes.keys().rev().copied().collect::<Vec<_>>() {
            let step = self.nodes[&at].step;
            let forward = step
                .successors(at)
                .filter(|next| *next > at)
                .filter_map(|next| self.nodes.get(&next));
            let reach = match step {
                Step::Interpret => 0,
                _ => 1 + forward.map(|next| next.facts.reach).max().unwrap_or(0),
            };
            self.nodes.entry(at).and_modify(|node| node.facts.reach = reach);
        }
    }
}
