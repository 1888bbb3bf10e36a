//! Arithmetic on ints. An operation that would fail takes a side exit.

use super::emitter::Emitter;
use super::variable::Variable;
use crate::value::types::INT;
use crate::vm::jit::x64::Condition::{Above, BelowOrEqual, Equal, Negative, Overflow};
use crate::vm::jit::x64::Gpr::{self, Rax, Rcx, Rdx, Rsi};
use crate::vm::jit::x64::{Alu, Operand, Shift};

#[derive(Clone, Copy)]
pub(super) enum IntOp {
    Alu(Alu),
    Mul,
    Div,
    Mod,
    Shift(Shift),
}

/// The right operand of an instruction on ints.
#[derive(Clone, Copy)]
pub(super) enum Right {
    Register(Variable),
    Constant(i64),
}

impl From<i64> for Right {
    fn from(int: i64) -> Right {
        Right::Constant(int)
    }
}

impl Emitter<'_> {
    /// A constant if the instruction has one or the register's value is known, else the register.
    pub(super) fn right_operand(&self, register: Variable, constant: Option<i64>) -> Right {
        constant.or(self.known_int(register)).map_or(Right::Register(register), Right::Constant)
    }

    /// An immediate if the int fits one, and otherwise `scratch` with the int in it.
    pub(super) fn constant(&mut self, int: i64, scratch: Gpr) -> Operand {
        i32::try_from(int).map(Operand::from).unwrap_or_else(|_| {
            self.asm.mov_constant(scratch, int);
            scratch.into()
        })
    }

    /// May clobber `rcx`.
    pub(super) fn operand(&mut self, right: Right) -> Operand {
        match right {
            Right::Register(register) => self.number(register),
            Right::Constant(int) => self.constant(int, Rcx),
        }
    }

    /// The operand itself if it is a register, and otherwise `scratch` with a copy.
    pub(super) fn in_gpr(&mut self, operand: impl Into<Operand>, scratch: Gpr) -> Gpr {
        match operand.into() {
            Operand::Gpr(gpr) => gpr,
            other => {
                self.asm.mov(scratch, other);
                scratch
            }
        }
    }

    pub(super) fn int_operation(&mut self, op: IntOp, to: Variable, left: Variable, right: Right) {
        // Programs reach a field of a record in memory by adding a constant to a label.
        if let (IntOp::Alu(Alu::Add), Some(left), Right::Constant(right)) =
            (op, self.known_int(left), right)
            && let Some(sum) = left.checked_add(right)
        {
            return self.write_constant(to, sum);
        }
        let source = self.number(left);
        let result = match op {
            IntOp::Alu(operation) => self.alu(operation, to == left, source, right),
            IntOp::Mul => {
                let factor = self.operand(right);
                self.asm.mov(Rax, source);
                self.asm.imul(Rax, factor);
                self.leave_if(Overflow);
                Rax
            }
            IntOp::Div => self.divide(source, right, false),
            IntOp::Mod => self.divide(source, right, true),
            IntOp::Shift(shift) => self.shift(shift, source, right),
        };
        self.write_number(to, INT, result);
    }

    /// Works directly in the left operand's home if that is also the destination. An overflow is
    /// then undone before the side exit, so that the interpreter sees the original operand.
    fn alu(&mut self, operation: Alu, is_in_place: bool, left: Operand, right: Right) -> Gpr {
        let right = self.operand(right);
        let result = match left {
            Operand::Gpr(own) if is_in_place && left != right => own,
            _ => Rax,
        };
        self.asm.mov(result, left);
        self.asm.alu(operation, result, right);
        let inverse = match operation {
            Alu::Add => Alu::Sub,
            Alu::Sub => Alu::Add,
            _ => return result,
        };
        let mut exit = self.side_exit();
        if result != Rax {
            exit = self.cold(|this| {
                this.asm.alu(inverse, result, right);
                this.asm.jump(exit);
            });
        }
        self.asm.jump_if(Overflow, exit);
        result
    }

    fn shift(&mut self, shift: Shift, left: Operand, amount: Right) -> Gpr {
        self.asm.mov(Rax, left);
        if let Right::Constant(amount @ 0..64) = amount {
            self.asm.shift(shift, Rax, amount as u8);
        } else {
            let amount = self.operand(amount);
            self.asm.mov(Rcx, amount);
            self.asm.cmp(Rcx, 63);
            self.leave_if(Above);
            self.asm.shift_by_rcx(shift, Rax);
        }
        Rax
    }

    fn divide(&mut self, dividend: Operand, divisor: Right, wants_remainder: bool) -> Gpr {
        if let Right::Constant(divisor @ 2..) = divisor {
            let dividend = self.in_gpr(dividend, Rsi);
            return self.divide_by_constant(dividend, divisor, wants_remainder);
        }
        let divisor = self.operand(divisor);
        let divisor = self.in_gpr(divisor, Rcx);
        // The processor may trap on 0 and on -1.
        let zero_or_minus_one = |this: &mut Self| {
            this.leave_if(Equal);
            this.asm.mov(Rax, dividend);
            this.asm.neg(Rax);
            this.leave_if(Overflow);
            if wants_remainder {
                this.asm.mov(Rax, 0);
            }
        };
        self.asm.lea(Rax, divisor.at(1));
        self.asm.cmp(Rax, 1);
        self.either(BelowOrEqual, zero_or_minus_one, |this| {
            this.asm.mov(Rax, dividend);
            this.asm.idiv(divisor);
            this.asm.mov(Rax, if wants_remainder { Rdx } else { Rax });
        });
        Rax
    }

    /// A shift or a mask rounds down, but division rounds toward zero. So a negative dividend,
    /// which is rare, first has the mask added to it.
    fn divide_by_power_of_two(&mut self, dividend: Gpr, bits: u8, wants_remainder: bool) -> Gpr {
        let mask: i32 = (1 << bits) - 1;
        let divide = |this: &mut Self| match wants_remainder {
            true => this.asm.alu(Alu::And, Rax, mask),
            false => this.asm.shift(Shift::RightSigned, Rax, bits),
        };
        let divide_negative = |this: &mut Self| {
            this.asm.add(Rax, mask);
            divide(this);
            if wants_remainder {
                this.asm.sub(Rax, mask);
            }
        };
        self.asm.mov(Rax, dividend);
        self.asm.test(Rax);
        self.either(Negative, divide_negative, divide);
        Rax
    }

    /// A hardware division takes as long as a dozen other instructions. This is Granlund and
    /// Montgomery's multiplication by a rounded-up reciprocal.
    fn divide_by_constant(&mut self, dividend: Gpr, divisor: i64, wants_remainder: bool) -> Gpr {
        let bits = (divisor - 1).ilog2() as u8 + 1;
        if divisor.count_ones() == 1 && bits < 31 {
            return self.divide_by_power_of_two(dividend, bits, wants_remainder);
        }
        let reciprocal = (1_u128 << (63 + bits)) / divisor as u128 + 1;
        self.asm.mov_constant(Rax, reciprocal as i64);
        self.asm.imul_wide(dividend);
        self.asm.add(Rdx, dividend);
        self.asm.shift(Shift::RightSigned, Rdx, bits - 1);
        self.asm.mov(Rax, dividend);
        self.asm.shift(Shift::Right, Rax, 63);
        self.asm.add(Rdx, Rax);
        if wants_remainder {
            let divisor = self.constant(divisor, Rax);
            self.asm.imul(Rdx, divisor);
        }
        self.asm.mov(Rax, if wants_remainder { dividend } else { Rdx });
        if wants_remainder {
            self.asm.sub(Rax, Rdx);
        }
        Rax
    }
}
