//! Comparisons, and the jumps that read their flags.
//!
//! Nearly always those jumps come right after the comparison and use the processor's own flags.
//! Flint's are stored only where some other jump may read them.

use super::arithmetic::Right;
use super::emitter::{Compared, Emitter, field};
use super::floats::{XMM0, XMM1};
use super::variable::Variable;
use crate::isa::{Access, Flags, Word};
use crate::vm::jit::x64::Condition::{
    Above, AboveOrEqual, Below, Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual, Parity,
};
use crate::vm::jit::x64::Gpr::{Rax, Rcx};
use crate::vm::jit::x64::{Alu, Operand};

impl Emitter<'_> {
    pub(super) fn compare_ints(&mut self, left: Variable, right: Right) {
        let (mut left, right) = (self.number(left), self.operand(right));
        if let Operand::Memory(_) = right {
            left = self.in_gpr(left, Rax).into();
        }
        self.asm.cmp(left, right);
        if self.are_flags_read_later() {
            self.asm.set8(Less, field!(Shadow.flags.is_less));
            self.asm.set8(Greater, field!(Shadow.flags.is_greater));
        }
        self.state.compared = Some(Compared::Ints);
    }

    pub(super) fn compare_floats(&mut self, left: Variable, right: Variable) {
        let (left, right) = (self.float_in_xmm(left, XMM0), self.float_in_xmm(right, XMM1));
        if self.are_flags_read_later() {
            self.asm.compare_floats(left, right);
            self.asm.set8(Below, field!(Shadow.flags.is_less));
            self.asm.compare_floats(right, left);
            self.asm.set8(Below, field!(Shadow.flags.is_greater));
        }
        self.state.compared = Some(Compared::Floats(left, right));
    }

    /// Copies the flags that the runtime set for `ntry` into the `Shadow`. Preserves `rax`.
    pub(super) fn load_outcome(&mut self) {
        self.asm.cmp8(field!(Machine.flags), Flags::EQUAL.bit());
        self.asm.set8(NotEqual, field!(Shadow.flags.is_less));
        self.asm.set8(NotEqual, field!(Shadow.flags.is_greater));
    }

    /// Whether anything but the jumps right after the current comparison may read its flags.
    fn are_flags_read_later(&self) -> bool {
        let (plan, mut next) = (self.plan, self.current().next);
        while let Some(id) = next {
            let node = &plan.graph.nodes[id];
            let reads_flags =
                node.instruction().is_some_and(|it| it.effect().flags == Some(Access::Read));
            if !reads_flags || plan.is_join[id] {
                return plan.flags_live[id];
            }
            if node.target.is_some_and(|target| plan.flags_live[target]) {
                return true;
            }
            next = node.next;
        }
        false
    }

    pub(super) fn branch_on_flags(&mut self, word: Word, compared: Option<Compared>) {
        let target = self.begin_branch();
        let [less, equal, greater] =
            [Flags::LESS, Flags::EQUAL, Flags::GREATER].map(|it| word.jumps_on(it));
        let condition = match compared {
            Some(Compared::Ints) => match (less, equal, greater) {
                (true, false, false) => Less,
                (true, true, _) => LessOrEqual,
                (true, false, true) => NotEqual,
                (false, true, false) => Equal,
                (false, true, true) => GreaterOrEqual,
                (false, false, _) => Greater,
            },
            // A NaN looks like "below" and like "equal", so only "above" can be trusted alone.
            Some(Compared::Floats(left, right)) if less != greater => {
                let (upper, lower) = if greater { (left, right) } else { (right, left) };
                self.asm.compare_floats(upper, lower);
                if equal { AboveOrEqual } else { Above }
            }
            Some(Compared::Floats(left, right)) => {
                let onward = self.asm.label();
                self.asm.compare_floats(left, right);
                self.asm.jump_if(Parity, if equal { onward } else { target });
                self.asm.jump_if(if equal { Equal } else { NotEqual }, target);
                self.asm.bind(onward);
                return self.state.compared = compared;
            }
            None => {
                self.asm.load8(Rax, field!(Shadow.flags.is_less));
                self.asm.load8(Rcx, field!(Shadow.flags.is_greater));
                match (less, equal, greater) {
                    (true, false, false) => self.asm.cmp(Rax, Rcx),
                    (false, false, true) => self.asm.cmp(Rcx, Rax),
                    (true, true, _) => self.asm.test(Rcx),
                    (_, true, true) => self.asm.test(Rax),
                    _ => self.asm.alu(Alu::Or, Rax, Rcx),
                }
                if equal { Equal } else { Greater }
            }
        };
        self.asm.jump_if(condition, target);
        self.state.compared = compared;
    }
}
