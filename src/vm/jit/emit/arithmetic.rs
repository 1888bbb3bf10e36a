//! Arithmetic. Wherever it would fail, compiled code leaves.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{InstBuilder, Value as Ssa};

use super::Emitter;
use crate::isa::Register;
use crate::vm::jit::analysis::Kind;
use crate::vm::jit::step::{FloatOp, IntOp, Right};

impl Emitter<'_> {
    pub(super) fn right(&mut self, right: Right) -> Ssa {
        match right {
            Right::Register(register) => self.int(register),
            Right::Constant(int) => self.constant(int),
        }
    }

    pub(super) fn int_operation(&mut self, op: IntOp, to: Register, left: Register, right: Right) {
        let left = self.int(left);
        let result = match (op, right) {
            (IntOp::Add, Right::Constant(int)) => self.checked_plus(left, int),
            (IntOp::Sub, Right::Constant(int)) if int != i64::MIN => self.checked_plus(left, -int),
            _ => {
                let right = self.right(right);
                self.checked(op, left, right)
            }
        };
        self.write(to, Kind::Int, result);
    }

    /// A comparison fuses with its branch, where the overflow flag would first go through a register.
    pub(super) fn checked_plus(&mut self, left: Ssa, int: i64) -> Ssa {
        let overflows = match int {
            0.. => self.test(IntCC::SignedGreaterThan, left, i64::MAX - int),
            _ => self.test(IntCC::SignedLessThan, left, i64::MIN - int),
        };
        self.leave_if(overflows);
        self.plus(left, int)
    }

    /// With a constant on the right, Cranelift folds the tests away.
    fn checked(&mut self, op: IntOp, left: Ssa, right: Ssa) -> Ssa {
        match op {
            IntOp::Div | IntOp::Mod => {
                let by_zero = self.test(IntCC::Equal, right, 0);
                self.leave_if(by_zero);
                let by_minus_one = self.test(IntCC::Equal, right, -1);
                let check = |this: &mut Self| {
                    let overflows = this.test(IntCC::Equal, left, i64::MIN);
                    this.leave_if(overflows);
                };
                self.either(by_minus_one, check, |_| {});
            }
            IntOp::Shl | IntOp::Shr => {
                let too_far = self.test(IntCC::UnsignedGreaterThan, right, 63);
                self.leave_if(too_far);
            }
            _ => {}
        }
        let instruction = self.builder.ins();
        let (result, overflowed) = match op {
            IntOp::Add => instruction.sadd_overflow(left, right),
            IntOp::Sub => instruction.ssub_overflow(left, right),
            IntOp::Mul => instruction.smul_overflow(left, right),
            IntOp::Div => return instruction.sdiv(left, right),
            IntOp::Mod => return instruction.srem(left, right),
            IntOp::And => return instruction.band(left, right),
            IntOp::Or => return instruction.bor(left, right),
            IntOp::Xor => return instruction.bxor(left, right),
            IntOp::Shl => return instruction.ishl(left, right),
            IntOp::Shr => return instruction.sshr(left, right),
        };
        self.leave_if(overflowed);
        result
    }

    pub(super) fn float_operation(
        &mut self,
        op: FloatOp,
        to: Register,
        left: Register,
        right: Register,
    ) {
        let (left, right) = (self.float(left), self.float(right));
        let result = match op {
            FloatOp::Add => self.builder.ins().fadd(left, right),
            FloatOp::Sub => self.builder.ins().fsub(left, right),
            FloatOp::Mul => self.builder.ins().fmul(left, right),
            FloatOp::Div => {
                let zero = self.builder.ins().f64const(0.0);
                // Leaving on a NaN too saves a branch.
                let by_zero = self.builder.ins().fcmp(FloatCC::UnorderedOrEqual, right, zero);
                self.leave_if(by_zero);
                self.builder.ins().fdiv(left, right)
            }
        };
        self.write(to, Kind::Float, result);
    }

    /// For a register whose kind is known.
    pub(super) fn negate(&mut self, to: Register, from: Register) {
        if let Some((Kind::Float, float)) = self.known(from) {
            let negated = self.builder.ins().fneg(float);
            return self.write(to, Kind::Float, negated);
        }
        let (zero, int) = (self.constant(0), self.int(from));
        let negated = self.checked(IntOp::Sub, zero, int);
        self.write(to, Kind::Int, negated);
    }
}
