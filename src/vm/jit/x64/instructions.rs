//! One method for each instruction, with the destination first. They work on 64 bits unless their
//! names say otherwise. Of the byte registers, only those of `rax`, `rcx` and `rdx` can be named.

use super::operands::Width::{self, Default, Quad};
use super::{Assembler, Gpr, Label, Memory, Operand, Xmm};

/// The operations that share one pattern of opcodes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Alu {
    Add = 0,
    Or = 1,
    AddWithCarry = 2,
    SubWithBorrow = 3,
    And = 4,
    Sub = 5,
    Xor = 6,
    Cmp = 7,
}

#[derive(Clone, Copy)]
pub(crate) enum Shift {
    Left = 4,
    Right = 5,
    RightSigned = 7,
}

/// Operations on doubles.
#[derive(Clone, Copy)]
pub(crate) enum Sse {
    Sqrt = 0x51,
    Add = 0x58,
    Mul = 0x59,
    Sub = 0x5C,
    Min = 0x5D,
    Div = 0x5E,
    Max = 0x5F,
}

/// `Below` and `Above` are for unsigned ints and for floats. Comparing with a NaN sets `Parity`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Condition {
    Overflow = 0x0,
    Below = 0x2,
    AboveOrEqual = 0x3,
    Equal = 0x4,
    NotEqual = 0x5,
    BelowOrEqual = 0x6,
    Above = 0x7,
    Negative = 0x8,
    Parity = 0xA,
    Less = 0xC,
    GreaterOrEqual = 0xD,
    LessOrEqual = 0xE,
    Greater = 0xF,
}

impl Assembler {
    fn immediate(&mut self, int: i32) {
        self.bytes(&int.to_le_bytes());
    }

    /// For the instructions with an opcode for a byte-sized immediate and one for a larger.
    fn with_immediate(&mut self, [small, large]: [u8; 2], register: u8, other: Operand, int: i32) {
        let byte = i8::try_from(int).ok();
        let (opcode, bytes) = if byte.is_some() { (small, 1) } else { (large, 4) };
        self.encode(Quad, &[opcode], register, other.before_immediate(bytes));
        match byte {
            Some(byte) => self.bytes(&byte.to_le_bytes()),
            None => self.immediate(int),
        }
    }

    /// For the instructions with an opcode for each direction.
    fn either_way(&mut self, width: Width, [store, load]: [u8; 2], to: Operand, from: Operand) {
        match (to, from) {
            (Operand::Gpr(to), _) => self.encode(width, &[load], to as u8, from),
            (_, Operand::Gpr(from)) => self.encode(width, &[store], from as u8, to),
            _ => unreachable!("one operand must be a register"),
        }
    }

    fn sse_encode(&mut self, prefix: u8, width: Width, opcode: u8, register: u8, other: Operand) {
        self.bytes(&[prefix]);
        self.encode(width, &[0x0F, opcode], register, other);
    }

    /// Moves 64 bits between any two places but memory and memory. It keeps the flags.
    pub fn mov(&mut self, to: impl Into<Operand>, from: impl Into<Operand>) {
        match (to.into(), from.into()) {
            (to, from) if to == from => {}
            (Operand::Xmm(to), from @ Operand::Xmm(_)) => {
                self.encode(Default, &[0x0F, 0x28], to.0, from)
            }
            (Operand::Xmm(to), from @ Operand::Gpr(_)) => {
                self.sse_encode(0x66, Quad, 0x6E, to.0, from)
            }
            (Operand::Xmm(to), from) => self.sse_encode(0xF2, Default, 0x10, to.0, from),
            (to @ Operand::Gpr(_), Operand::Xmm(from)) => {
                self.sse_encode(0x66, Quad, 0x7E, from.0, to)
            }
            (to, Operand::Xmm(from)) => self.sse_encode(0xF2, Default, 0x11, from.0, to),
            (Operand::Gpr(to), Operand::Immediate(int @ 0..)) => {
                self.in_opcode(Default, 0xB8, to);
                self.immediate(int);
            }
            (to, Operand::Immediate(int)) => {
                self.encode(Quad, &[0xC7], 0, to);
                self.immediate(int);
            }
            (to, from) => self.either_way(Quad, [0x89, 0x8B], to, from),
        }
    }

    /// For the instructions that hold their register in the opcode's low bits.
    fn in_opcode(&mut self, width: Width, opcode: u8, register: Gpr) {
        let rex = u8::from(width == Quad) << 3 | register as u8 >> 3;
        if rex != 0 {
            self.bytes(&[0x40 | rex]);
        }
        self.bytes(&[opcode | register as u8 & 7]);
    }

    pub fn mov_constant(&mut self, to: Gpr, int: i64) {
        if let Ok(small) = i32::try_from(int) {
            return self.mov(to, small);
        }
        self.in_opcode(Quad, 0xB8, to);
        self.bytes(&int.to_le_bytes());
    }

    /// Into a register, it clears the upper half.
    pub fn mov32(&mut self, to: impl Into<Operand>, from: impl Into<Operand>) {
        match (to.into(), from.into()) {
            (to, Operand::Immediate(int)) => {
                self.encode(Default, &[0xC7], 0, to);
                self.immediate(int);
            }
            (to, from) => self.either_way(Default, [0x89, 0x8B], to, from),
        }
    }

    pub fn store8(&mut self, to: Memory, from: impl Into<Operand>) {
        match from.into() {
            Operand::Immediate(byte) => {
                self.encode(Default, &[0xC6], 0, to.into());
                self.bytes(&[byte as u8]);
            }
            from => self.either_way(Default, [0x88, 0x8A], to.into(), from),
        }
    }

    /// Fills the rest of the register with zeros.
    pub fn load8(&mut self, to: Gpr, from: impl Into<Operand>) {
        self.encode(Default, &[0x0F, 0xB6], to as u8, from.into());
    }

    pub fn store16(&mut self, to: Memory, from: Gpr) {
        self.bytes(&[0x66]);
        self.mov32(to, from);
    }

    pub fn load16_signed(&mut self, to: Gpr, from: impl Into<Operand>) {
        self.encode(Quad, &[0x0F, 0xBF], to as u8, from.into());
    }

    pub fn load32_signed(&mut self, to: Gpr, from: impl Into<Operand>) {
        self.encode(Quad, &[0x63], to as u8, from.into());
    }

    pub fn lea(&mut self, to: Gpr, address: Memory) {
        self.encode(Quad, &[0x8D], to as u8, address.into());
    }

    pub fn lea_label(&mut self, to: Gpr, label: Label) {
        self.lea(to, label.memory());
    }

    pub fn alu(&mut self, operation: Alu, to: impl Into<Operand>, from: impl Into<Operand>) {
        let (operation, to) = (operation as u8, to.into());
        match from.into() {
            Operand::Immediate(int) => self.with_immediate([0x83, 0x81], operation, to, int),
            from => self.either_way(Quad, [operation << 3 | 1, operation << 3 | 3], to, from),
        }
    }

    pub fn add(&mut self, to: impl Into<Operand>, from: impl Into<Operand>) {
        self.alu(Alu::Add, to, from);
    }

    pub fn sub(&mut self, to: impl Into<Operand>, from: impl Into<Operand>) {
        self.alu(Alu::Sub, to, from);
    }

    pub fn cmp(&mut self, left: impl Into<Operand>, right: impl Into<Operand>) {
        self.alu(Alu::Cmp, left, right);
    }

    pub fn cmp8(&mut self, left: impl Into<Operand>, right: impl Into<Operand>) {
        match right.into() {
            Operand::Immediate(byte) => {
                self.encode(Default, &[0x80], Alu::Cmp as u8, left.into().before_immediate(1));
                self.bytes(&[byte as u8]);
            }
            right => self.either_way(Default, [0x38, 0x3A], left.into(), right),
        }
    }

    pub fn cmp32(&mut self, left: Memory, right: i32) {
        self.encode(Default, &[0x81], Alu::Cmp as u8, Operand::from(left).before_immediate(4));
        self.immediate(right);
    }

    /// Sets the flags by the register's own value.
    pub fn test(&mut self, register: Gpr) {
        self.encode(Quad, &[0x85], register as u8, register.into());
    }

    pub fn test8(&mut self, tested: impl Into<Operand>, mask: u8) {
        self.encode(Default, &[0xF6], 0, tested.into().before_immediate(1));
        self.bytes(&[mask]);
    }

    /// An atomic decrement.
    pub fn lock_dec(&mut self, counter: Memory) {
        self.bytes(&[0xF0]);
        self.encode(Quad, &[0xFF], 1, counter.into());
    }

    pub fn neg(&mut self, register: Gpr) {
        self.encode(Quad, &[0xF7], 3, register.into());
    }

    pub fn imul(&mut self, to: Gpr, by: impl Into<Operand>) {
        match by.into() {
            Operand::Immediate(int) => self.with_immediate([0x6B, 0x69], to as u8, to.into(), int),
            by => self.encode(Quad, &[0x0F, 0xAF], to as u8, by),
        }
    }

    /// `rdx:rax = rax * by`
    pub fn imul_wide(&mut self, by: impl Into<Operand>) {
        self.encode(Quad, &[0xF7], 5, by.into());
    }

    /// Divides `rax`, and leaves the remainder in `rdx`.
    pub fn idiv(&mut self, by: impl Into<Operand>) {
        self.bytes(&[0x48, 0x99]);
        self.encode(Quad, &[0xF7], 7, by.into());
    }

    pub fn shift(&mut self, shift: Shift, register: Gpr, amount: u8) {
        self.encode(Quad, &[0xC1], shift as u8, register.into());
        self.bytes(&[amount]);
    }

    pub fn shift_by_rcx(&mut self, shift: Shift, register: Gpr) {
        self.encode(Quad, &[0xD3], shift as u8, register.into());
    }

    pub fn cmov(&mut self, condition: Condition, to: Gpr, from: impl Into<Operand>) {
        self.encode(Quad, &[0x0F, 0x40 | condition as u8], to as u8, from.into());
    }

    /// Sets a byte to 1 or 0.
    pub fn set8(&mut self, condition: Condition, to: impl Into<Operand>) {
        self.encode(Default, &[0x0F, 0x90 | condition as u8], 0, to.into());
    }

    pub fn sse(&mut self, operation: Sse, to: Xmm, from: impl Into<Operand>) {
        self.sse_encode(0xF2, Default, operation as u8, to.0, from.into());
    }

    pub fn compare_floats(&mut self, left: Xmm, right: impl Into<Operand>) {
        self.sse_encode(0x66, Default, 0x2E, left.0, right.into());
    }

    pub fn zero_float(&mut self, register: Xmm) {
        self.encode(Default, &[0x0F, 0x57], register.0, register.into());
    }

    pub fn int_to_float(&mut self, to: Xmm, from: impl Into<Operand>) {
        // The conversion writes only half of the register, and so depends on its last writer.
        // Zeroing the register first breaks that dependency.
        self.zero_float(to);
        self.sse_encode(0xF2, Quad, 0x2A, to.0, from.into());
    }

    /// Rounds toward zero. What does not fit gives the smallest int.
    pub fn float_to_int(&mut self, to: Gpr, from: impl Into<Operand>) {
        self.sse_encode(0xF2, Quad, 0x2C, to as u8, from.into());
    }

    pub fn push(&mut self, register: Gpr) {
        self.in_opcode(Default, 0x50, register);
    }

    pub fn pop(&mut self, register: Gpr) {
        self.in_opcode(Default, 0x58, register);
    }

    fn transfer(&mut self, short: u8, long: &[u8], label: Label) {
        if let Some(distance) = self.short_distance(label) {
            return self.bytes(&[short, distance.cast_unsigned()]);
        }
        self.bytes(long);
        self.reference(label);
    }

    pub fn jump(&mut self, label: Label) {
        self.transfer(0xEB, &[0xE9], label);
    }

    pub fn jump_if(&mut self, condition: Condition, label: Label) {
        self.transfer(0x70 | condition as u8, &[0x0F, 0x80 | condition as u8], label);
    }

    pub fn jump_to(&mut self, address: Gpr) {
        self.encode(Default, &[0xFF], 4, address.into());
    }

    pub fn call(&mut self, label: Label) {
        self.bytes(&[0xE8]);
        self.reference(label);
    }

    pub fn call_to(&mut self, address: Gpr) {
        self.encode(Default, &[0xFF], 2, address.into());
    }

    pub fn ret(&mut self) {
        self.bytes(&[0xC3]);
    }

    /// Pads with instructions that do nothing.
    pub fn align(&mut self, alignment: usize) {
        const NOPS: [&[u8]; 8] = [
            &[0x90],
            &[0x66, 0x90],
            &[0x0F, 0x1F, 0],
            &[0x0F, 0x1F, 0x40, 0],
            &[0x0F, 0x1F, 0x44, 0, 0],
            &[0x66, 0x0F, 0x1F, 0x44, 0, 0],
            &[0x0F, 0x1F, 0x80, 0, 0, 0, 0],
            &[0x0F, 0x1F, 0x84, 0, 0, 0, 0, 0],
        ];
        while let missing @ 1.. = self.padding_to(alignment) {
            self.bytes(NOPS[missing.min(NOPS.len()) - 1]);
        }
    }
}
