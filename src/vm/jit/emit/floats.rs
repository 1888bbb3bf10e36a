//! Arithmetic on floats, and the `math` natives.

use super::emitter::Emitter;
use super::variable::Variable;
use crate::value::layout::tag;
use crate::value::types::{FLOAT, INT, NUMBER};
use crate::vm::jit::x64::Condition::{self, Equal, Negative, NotEqual, Overflow, Parity};
use crate::vm::jit::x64::Gpr::{Rax, Rcx};
use crate::vm::jit::x64::{Alu, Label, Operand, Sse, Xmm};

pub(super) const XMM0: Xmm = Xmm(0);
pub(super) const XMM1: Xmm = Xmm(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rounding {
    Down,
    Up,
    TowardZero,
}

impl Emitter<'_> {
    /// A register's number as a float. An int is converted into `scratch`.
    pub(super) fn float(&mut self, register: Variable, scratch: Xmm) -> Operand {
        let number = self.number(register);
        match self.types(register) {
            FLOAT => return number,
            INT => self.asm.int_to_float(scratch, number),
            _ => {
                let convert = |this: &mut Self| {
                    this.asm.cmp(this.place(register), tag::INT);
                    this.leave_if(NotEqual);
                    this.asm.int_to_float(scratch, number);
                };
                self.asm.cmp(self.place(register), tag::FLOAT);
                self.either(NotEqual, convert, |this| this.asm.mov(scratch, number));
            }
        }
        scratch.into()
    }

    pub(super) fn float_in_xmm(&mut self, register: Variable, scratch: Xmm) -> Xmm {
        match self.float(register, scratch) {
            Operand::Xmm(xmm) => xmm,
            memory => {
                self.asm.mov(scratch, memory);
                scratch
            }
        }
    }

    pub(super) fn write_float_bits(&mut self, to: Variable, bits: i64) {
        self.asm.mov_constant(Rax, bits);
        self.write_number(to, FLOAT, Rax);
    }

    pub(super) fn float_operation(
        &mut self,
        operation: Sse,
        to: Variable,
        left: Variable,
        right: Variable,
    ) {
        let right = self.float(right, XMM1);
        if let Sse::Div = operation {
            // Exit on a zero divisor. A NaN also compares as equal, and is rare enough to exit too.
            self.asm.zero_float(XMM0);
            self.asm.compare_floats(XMM0, right);
            self.leave_if(Equal);
        }
        let left = self.float(left, XMM0);
        let home = self.overwrite(to, FLOAT);
        let result = match home {
            Operand::Xmm(own) if home != right || home == left => own,
            _ => XMM0,
        };
        self.asm.mov(result, left);
        self.asm.sse(operation, result, right);
        self.asm.mov(home, result);
    }

    pub(super) fn negate(&mut self, to: Variable, from: Variable) {
        let (types, exit) = (self.types(from), self.side_exit());
        let flip_int = |this: &mut Self| {
            this.asm.neg(Rax);
            this.asm.jump_if(Overflow, exit);
            this.write_number(to, INT, Rax);
        };
        let flip_float = |this: &mut Self| {
            this.asm.mov_constant(Rcx, i64::MIN);
            this.asm.alu(Alu::Xor, Rax, Rcx);
            this.write_number(to, FLOAT, Rax);
        };
        self.asm.mov(Rax, self.number(from));
        match types {
            INT => flip_int(self),
            FLOAT => flip_float(self),
            _ => {
                let maybe_float = |this: &mut Self| {
                    this.asm.cmp(this.place(from), tag::FLOAT);
                    this.asm.jump_if(NotEqual, exit);
                    flip_float(this);
                    this.spill(to);
                };
                self.asm.cmp(self.place(from), tag::INT);
                self.either(NotEqual, maybe_float, |this| {
                    flip_int(this);
                    this.spill(to);
                });
                self.set_types(to, NUMBER);
            }
        }
    }

    pub(super) fn sqrt(&mut self, to: Variable, from: Variable) {
        let float = self.float(from, XMM0);
        self.asm.mov(XMM0, float);
        self.asm.sse(Sse::Sqrt, XMM0, XMM0);
        self.write_number(to, FLOAT, XMM0);
    }

    /// The operand must be known to be an int, or known to be a float.
    pub(super) fn abs(&mut self, to: Variable, from: Variable) {
        let (types, number) = (self.types(from), self.number(from));
        self.asm.mov(Rax, number);
        if types == INT {
            self.asm.neg(Rax);
            self.leave_if(Overflow);
            self.asm.cmov(Negative, Rax, number);
        } else {
            self.asm.mov_constant(Rcx, i64::MAX);
            self.asm.alu(Alu::And, Rax, Rcx);
        }
        self.write_number(to, types, Rax);
    }

    /// `min` or `max` of ints: picks the second if comparing the first to it gives `worse`.
    pub(super) fn pick_int(
        &mut self,
        to: Variable,
        first: Variable,
        second: Variable,
        worse: Condition,
    ) {
        self.asm.mov(Rax, self.number(first));
        self.asm.cmp(Rax, self.number(second));
        self.asm.cmov(worse, Rax, self.number(second));
        self.write_number(to, INT, Rax);
    }

    /// `min` or `max` of floats. SSE has its own rules for signed zeros and NaN, so operands that
    /// compare as equal or unordered go to the native.
    pub(super) fn pick_float(
        &mut self,
        to: Variable,
        pair: [Variable; 2],
        operation: Sse,
        native: Label,
    ) {
        let (first, second) = (self.float(pair[0], XMM0), self.float(pair[1], XMM1));
        self.asm.mov(XMM0, first);
        self.asm.compare_floats(XMM0, second);
        self.asm.jump_if(Equal, native);
        self.asm.sse(operation, XMM0, second);
        self.write_number(to, FLOAT, XMM0);
    }

    /// Rounds a float to an int.
    pub(super) fn round(&mut self, to: Variable, from: Variable, rounding: Rounding) {
        let float = self.float_in_xmm(from, XMM0);
        self.asm.float_to_int(Rax, float);
        // A float that does not fit converts to `i64::MIN`, the only int for which subtracting 1
        // overflows.
        self.asm.cmp(Rax, 1);
        self.leave_if(Overflow);
        if rounding != Rounding::TowardZero {
            // The carry is set if cutting the fraction off went the wrong way.
            self.asm.int_to_float(XMM1, Rax);
            let (lower, upper, adjust) = match rounding {
                Rounding::Down => (float, XMM1, Alu::SubWithBorrow),
                _ => (XMM1, float, Alu::AddWithCarry),
            };
            self.asm.compare_floats(lower, upper);
            self.asm.alu(adjust, Rax, 0);
        }
        self.write_number(to, INT, Rax);
    }

    /// Goes to a label unless the float is finite. It leaves the float's bits in `rcx`.
    pub(super) fn require_finite(&mut self, float: Operand, otherwise: Label) {
        self.asm.mov(Rcx, float);
        self.asm.mov(XMM0, float);
        self.asm.sse(Sse::Sub, XMM0, XMM0);
        self.asm.compare_floats(XMM0, XMM0);
        self.asm.jump_if(Parity, otherwise);
    }
}
