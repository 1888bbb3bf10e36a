//! Edges between nodes.

use super::Emitter;
use crate::flow::NodeId;
use crate::isa::Register;
use crate::value::layout::{kind, tag};
use crate::value::types::{BOOL, JSON, NULL};
use crate::vm::jit::homes::FUEL;
use crate::vm::jit::x64::Condition::{self, Above, BelowOrEqual, NotEqual};
use crate::vm::jit::x64::Label;

impl Emitter<'_> {
    /// A join's label, and its unpaid count. That is 0 where the fuel is tested. Elsewhere the
    /// first way in sets it, and so needs no arithmetic.
    pub(super) fn join(&mut self, id: NodeId) -> (Label, i32) {
        let unpaid = if self.plan.is_checkpoint[id] { 0 } else { self.state.unpaid };
        *self.joins[id].get_or_insert_with(|| (self.asm.label(), unpaid))
    }

    /// Puts away the numbers of the registers whose types a node knows less well.
    pub(super) fn spill_for(&mut self, target: NodeId) {
        let known = self.plan.types(target);
        for register in Register::ALL {
            debug_assert!(self.types(register).is_within(known[register]));
            if self.types(register) != known[register] {
                self.spill(register);
            }
        }
    }

    /// Makes `unpaid` the count that is still owed.
    pub(super) fn pay_down_to(&mut self, unpaid: i32) {
        if unpaid != self.state.unpaid {
            self.asm.lea(FUEL, FUEL.at(unpaid - self.state.unpaid));
            (self.state.unpaid, self.exit) = (unpaid, None);
        }
    }

    /// Brings about the state that a join expects. That keeps the flags, and does no harm to the
    /// code that goes straight on, so it can come before a conditional jump.
    pub(super) fn prepare_for(&mut self, target: NodeId) -> Label {
        let (label, unpaid) = self.join(target);
        self.spill_for(target);
        self.pay_down_to(unpaid);
        label
    }

    pub(super) fn go_to(&mut self, target: NodeId) {
        if !self.plan.is_join[target] {
            return self.is_open = true;
        }
        let label = self.prepare_for(target);
        if self.rest.first() != Some(&target) {
            self.asm.jump(label);
        }
    }

    /// Counts the current instruction, and goes to its target.
    pub(super) fn jump(&mut self) {
        self.state.unpaid += 1;
        self.current().target.into_iter().for_each(|target| self.go_to(target));
    }

    /// Counts the current instruction, and gives the label that it branches to.
    pub(super) fn begin_branch(&mut self) -> Label {
        self.state.unpaid += 1;
        self.prepare_for(self.current().target.expect("a branch has a target"))
    }

    pub(super) fn branch_on_truth(&mut self, tested: Register, jumps_if: bool) {
        let (types, target, onward) = (self.types(tested), self.begin_branch(), self.asm.label());
        let if_true = if jumps_if { target } else { onward };
        if !types.may_be(NULL.or(BOOL)) {
            self.asm.jump(if_true);
        } else {
            if !types.is_within(JSON) {
                self.asm.cmp(self.place(tested), tag::JSON);
                self.asm.jump_if(NotEqual, if_true);
            }
            let taken: Condition = if jumps_if { Above } else { BelowOrEqual };
            self.asm.cmp8(self.head(tested), kind::FALSE);
            self.asm.jump_if(taken, target);
        }
        self.asm.bind(onward);
    }
}
