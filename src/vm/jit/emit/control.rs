//! Edges between nodes.

use super::emitter::Emitter;
use super::variable::Variable;
use crate::flow::NodeId;
use crate::isa::Register;
use crate::value::layout::{LENGTH, PAYLOAD, TAIL, kind, tag};
use crate::value::types::{ANY, BOOL, FLOAT, INT, JSON, NULL, NUMBER, Types};
use crate::vm::jit::homes::FUEL;
use crate::vm::jit::x64::Condition::{self, Above, Below, BelowOrEqual, Equal, NotEqual};
use crate::vm::jit::x64::Gpr::Rax;
use crate::vm::jit::x64::{Label, Memory, Operand};

impl Emitter<'_> {
    /// A join's label, and the `uncharged` count that it expects. The count is 0 where the fuel is
    /// tested. Elsewhere the join adopts the count of its first edge, which then needs no
    /// adjustment.
    pub(super) fn join(&mut self, id: NodeId) -> (Label, i32) {
        let uncharged = if self.plan.is_checkpoint[id] { 0 } else { self.state.uncharged };
        *self.joins[id].get_or_insert_with(|| (self.asm.label(), uncharged))
    }

    /// Spills each register whose type is less precise at `target`, since the code there looks for
    /// its number in the `Machine` and not in its home.
    pub(super) fn spill_for(&mut self, target: NodeId) {
        let known = self.plan.types(target);
        for register in Register::ALL {
            debug_assert!(self.state.types[register].is_within(known[register]));
            if self.state.types[register] != known[register] {
                self.spill(register.into());
            }
        }
    }

    /// Adjusts the fuel so that exactly `uncharged` instructions remain to be subtracted.
    pub(super) fn charge_down_to(&mut self, uncharged: i32) {
        if uncharged != self.state.uncharged {
            self.asm.lea(FUEL, FUEL.at(uncharged - self.state.uncharged));
            (self.state.uncharged, self.exit) = (uncharged, None);
        }
    }

    /// Spills registers and adjusts the fuel as a join expects. This preserves the processor's
    /// flags and is harmless to the fall-through path, so it can come before a conditional jump.
    pub(super) fn prepare_for(&mut self, target: NodeId) -> Label {
        let (label, uncharged) = self.join(target);
        self.spill_for(target);
        self.charge_down_to(uncharged);
        label
    }

    pub(super) fn go_to(&mut self, target: NodeId) {
        if !self.plan.is_join[target] {
            return self.is_reachable = true;
        }
        let label = self.prepare_for(target);
        if self.rest.first() != Some(&target) {
            self.asm.jump(label);
        }
    }

    /// Counts the current instruction, and goes to its target.
    pub(super) fn jump(&mut self) {
        self.state.uncharged += 1;
        self.current().target.into_iter().for_each(|target| self.go_to(target));
    }

    /// Counts the current instruction, and gives the label that it branches to.
    pub(super) fn begin_branch(&mut self) -> Label {
        self.state.uncharged += 1;
        self.prepare_for(self.current().target.expect("a branch has a target"))
    }

    pub(super) fn branch_on_truth(&mut self, tested: Variable, jumps_if: bool) {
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

    pub(super) fn branch_on_zero(&mut self, tested: Variable, jumps_if: bool) {
        self.branch_on_zero_at(
            self.place(tested),
            self.types(tested),
            self.number(tested),
            jumps_if,
        );
    }

    pub(super) fn branch_on_zero_local(&mut self, slot: u8, jumps_if: bool) {
        let local = self.local(slot.into());
        self.branch_on_zero_at(local, ANY, local.plus(PAYLOAD).into(), jumps_if);
    }

    /// For each type, one word is 0 exactly when the value counts as zero: the number itself, or a
    /// length. This loads that word into `rax` and tests it.
    fn branch_on_zero_at(&mut self, place: Memory, types: Types, number: Operand, jumps_if: bool) {
        let (target, loaded, onward) = (self.begin_branch(), self.asm.label(), self.asm.label());
        let [if_zero, if_not] = if jumps_if { [target, onward] } else { [onward, target] };
        let (head, tail) = (place.plus(PAYLOAD), place.plus(PAYLOAD + TAIL));
        // Doubling a float's bits drops its sign.
        let drop_sign = |this: &mut Self| this.asm.add(Rax, Rax);
        let packed = |this: &mut Self| {
            this.asm.cmp8(head, kind::TRUE);
            this.asm.jump_if(Below, if_zero);
            this.asm.jump_if(Equal, if_not);
            this.asm.mov(Rax, tail);
            this.asm.cmp8(head, kind::FLOAT);
            this.asm.jump_if(Below, loaded);
            this.either(Equal, drop_sign, |this| {
                this.asm.cmp8(head, kind::TEXT);
                this.asm.jump_if(Equal, if_zero);
                this.asm.test8(head, kind::COUNTED);
                this.asm.jump_if(Equal, if_not);
                this.asm.mov(Rax, Rax.at(LENGTH));
            });
        };
        self.asm.mov(Rax, number);
        match types {
            INT => {}
            FLOAT => drop_sign(self),
            _ if !types.may_be(NUMBER) => packed(self),
            _ => {
                self.asm.cmp(place, tag::FLOAT);
                self.asm.jump_if(Below, loaded);
                self.either(Equal, drop_sign, packed);
            }
        }
        self.asm.bind(loaded);
        self.asm.test(Rax);
        self.asm.jump_if(if jumps_if { Equal } else { NotEqual }, target);
        self.asm.bind(onward);
    }
}
