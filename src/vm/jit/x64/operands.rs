//! Registers and addresses, and how an instruction encodes them.

use super::{Assembler, Label};

/// A general-purpose register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[rustfmt::skip]
pub(crate) enum Gpr { Rax, Rcx, Rdx, Rbx, Rsp, Rbp, Rsi, Rdi, R8, R9, R10, R11, R12, R13, R14, R15 }

/// A register for floats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Xmm(pub u8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Memory {
    base: Base,
    /// A register, and what it is multiplied by: 1, 2, 4 or 8.
    index: Option<(Gpr, u8)>,
    offset: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Base {
    Register(Gpr),
    /// Data among the code, found by its distance from the instruction. It takes no index.
    Code(Label),
}

impl Label {
    pub const fn memory(self) -> Memory {
        Memory { base: Base::Code(self), index: None, offset: 0 }
    }
}

impl Gpr {
    /// The memory this many bytes from the address in the register.
    pub const fn at(self, offset: i32) -> Memory {
        Memory { base: Base::Register(self), index: None, offset }
    }
}

impl Memory {
    pub const fn plus(self, bytes: i32) -> Memory {
        Memory { offset: self.offset + bytes, ..self }
    }

    pub const fn indexed(self, index: Gpr, scale: u8) -> Memory {
        Memory { index: Some((index, scale)), ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operand {
    Gpr(Gpr),
    Xmm(Xmm),
    Memory(Memory),
    Immediate(i32),
}

impl Operand {
    /// A `rip`-relative address counts from the end of the instruction. This corrects one for an
    /// immediate of this many bytes that follows it.
    pub(super) fn before_immediate(self, bytes: i32) -> Operand {
        match self {
            Operand::Memory(memory @ Memory { base: Base::Code(_), .. }) => {
                memory.plus(-bytes).into()
            }
            _ => self,
        }
    }
}

macro_rules! operands_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Operand {
            fn from(source: $source) -> Operand {
                Operand::$variant(source.into())
            }
        }
    )*};
}

operands_from!(Gpr => Gpr, Xmm => Xmm, Memory => Memory, i32 => Immediate, u8 => Immediate);

/// Whether an instruction works on 64 bits, or on what its opcode says.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Width {
    Default,
    Quad,
}

impl Assembler {
    /// Writes an instruction up to its immediate: the REX prefix, the opcode, and then a register
    /// or an extension of the opcode beside a register or an address.
    pub(super) fn encode(&mut self, width: Width, opcode: &[u8], register: u8, other: Operand) {
        let (base, index) = match other {
            Operand::Gpr(gpr) => (gpr as u8, 0),
            Operand::Xmm(xmm) => (xmm.0, 0),
            Operand::Memory(Memory { base: Base::Code(_), .. }) => (Gpr::Rbp as u8, 0),
            Operand::Memory(Memory { base: Base::Register(base), index, .. }) => {
                (base as u8, index.map_or(0, |(index, _)| index as u8))
            }
            Operand::Immediate(_) => unreachable!("an immediate has an opcode of its own"),
        };
        let rex =
            u8::from(width == Width::Quad) << 3 | register >> 3 << 2 | index >> 3 << 1 | base >> 3;
        if rex != 0 {
            self.bytes(&[0x40 | rex]);
        }
        self.bytes(opcode);

        let mod_rm = |mode: u8, rm: u8| mode << 6 | (register & 7) << 3 | rm & 7;
        let Operand::Memory(memory) = other else { return self.bytes(&[mod_rm(0b11, base)]) };
        if let Base::Code(label) = memory.base {
            self.bytes(&[mod_rm(0b00, base)]);
            return self.reference_plus(label, memory.offset);
        }
        // The low bits of `rbp` mean "no base" unless there is an offset, and those of `rsp` mean
        // "a byte for the index follows".
        let (mode, offset_bytes) = match memory.offset {
            0 if base & 7 != Gpr::Rbp as u8 => (0b00, 0),
            -128..128 => (0b01, 1),
            _ => (0b10, 4),
        };
        if memory.index.is_some() || base & 7 == Gpr::Rsp as u8 {
            let (index, scale) = memory.index.unwrap_or((Gpr::Rsp, 1));
            let sib = (scale.trailing_zeros() as u8) << 6 | (index as u8 & 7) << 3 | base & 7;
            self.bytes(&[mod_rm(mode, Gpr::Rsp as u8), sib]);
        } else {
            self.bytes(&[mod_rm(mode, base)]);
        }
        self.bytes(&memory.offset.to_le_bytes()[..offset_bytes]);
    }
}
