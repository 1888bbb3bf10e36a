//! Comparisons, and the jumps that read their flags.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::I8;
use cranelift_codegen::ir::{InstBuilder, Value as Ssa};

use super::{Emitter, TRUSTED};
use crate::isa::{Address, Flags, Register};
use crate::vm::jit::step::{Right, Step};
use crate::vm::machine::Machine;

const FLAGS: i32 = offset_of!(Machine, flags) as i32;

/// The operands of a `cmp` or a `cmpf`.
#[derive(Clone, Copy)]
struct Comparison {
    left: Ssa,
    right: Ssa,
    of_floats: bool,
}

impl Comparison {
    /// The flags that it can set.
    fn outcomes(self) -> u8 {
        if self.of_floats { 0b1111 } else { 0b0111 }
    }
}

impl Emitter<'_> {
    /// These two return whether control goes straight on.
    pub(super) fn compare_ints(&mut self, left: Register, right: Right) -> bool {
        let (left, right) = (self.int(left), self.right(right));
        self.compare(Comparison { left, right, of_floats: false })
    }

    pub(super) fn compare_floats(&mut self, left: Register, right: Register) -> bool {
        let (left, right) = (self.float(left), self.float(right));
        self.compare(Comparison { left, right, of_floats: true })
    }

    pub(super) fn branch_on_flags(&mut self, on: u8, target: Address) {
        let flags = self.builder.ins().load(I8, TRUSTED, self.machine, FLAGS);
        let taken = self.builder.ins().band_imm_u(flags, i64::from(on));
        self.branch(taken, target, |_, _, _| {});
    }

    /// With its jump, a comparison becomes one branch, and sets the flags only where they are read.
    fn compare(&mut self, comparison: Comparison) -> bool {
        let next = self.region.nodes.get(&self.at.next()).map(|node| node.step);
        let Some(Step::Branch { on, target }) = next else {
            self.set_flags(comparison, comparison.outcomes());
            return true;
        };
        self.at = self.at.next();
        let taken = self.holds(comparison, on);
        self.branch(taken, target, |this, is_taken, next| {
            if this.region.flags_live_at(next) {
                this.set_flags(comparison, comparison.outcomes() & if is_taken { on } else { !on });
            }
        });
        false
    }

    /// Compares two ints, and does as [`Emitter::jump`] if the flag is in the set `on`. If not, it
    /// has changed nothing.
    pub(super) fn jump_on(
        &mut self,
        left: Register,
        right: Right,
        on: u8,
        target: Address,
        by: i64,
    ) {
        let comparison =
            Comparison { left: self.int(left), right: self.right(right), of_floats: false };
        let [yes, no] = [(); 2].map(|()| self.builder.create_block());
        let taken = self.holds(comparison, on);
        self.builder.ins().brif(taken, yes, &[], no, &[]);
        self.start(yes);
        if self.region.flags_live_at(target) {
            self.set_flags(comparison, comparison.outcomes() & on);
        }
        self.jump(target, by);
        self.start(no);
    }

    /// Whether the comparison's flag is in the set `on`, which is that of a conditional jump.
    fn holds(&mut self, Comparison { left, right, of_floats }: Comparison, on: u8) -> Ssa {
        let has = |flags: Flags| on & flags.bit() != 0;
        let (of_ints, float_condition) =
            match (has(Flags::LESS), has(Flags::EQUAL), has(Flags::GREATER)) {
                (true, false, false) => (IntCC::SignedLessThan, FloatCC::LessThan),
                (true, true, _) => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
                (true, false, true) => (IntCC::NotEqual, FloatCC::NotEqual),
                (false, true, false) => (IntCC::Equal, FloatCC::Equal),
                (false, true, true) => {
                    (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual)
                }
                (false, false, _) => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
            };
        if of_floats {
            self.builder.ins().fcmp(float_condition, left, right)
        } else {
            self.builder.ins().icmp(of_ints, left, right)
        }
    }

    /// Stores the comparison's flag, which is known to be in the set `possible`.
    fn set_flags(&mut self, comparison: Comparison, possible: u8) {
        let all = [Flags::UNORDERED, Flags::GREATER, Flags::EQUAL, Flags::LESS];
        let mut flags = None;
        for bit in all.map(Flags::bit).into_iter().filter(|bit| possible & bit != 0) {
            let this_one = self.builder.ins().iconst(I8, i64::from(bit));
            flags = Some(flags.map_or(this_one, |others| {
                let holds = self.holds(comparison, bit);
                self.builder.ins().select(holds, this_one, others)
            }));
        }
        if let Some(flags) = flags {
            self.builder.ins().store(TRUSTED, flags, self.machine, FLAGS);
        }
    }
}
