//! The instruction set: the machine's dimensions, the layout of a word, and the one description of
//! each instruction and each native.

mod argument;
mod effect;
pub(crate) mod failure;
pub(crate) mod signature;
mod table;
mod word;

use std::fmt;

pub(crate) use argument::{Argument, Arguments, JsonLiteral, Literal};
pub(crate) use effect::{Access, Control, Effect, FrameChange, Written};
pub(crate) use table::{Op, Operand};
pub(crate) use word::{Fetched, RawWord, Slot, Word};

pub(crate) const REGISTER_COUNT: usize = 16;
pub(crate) const MEMORY_CELLS: usize = 4096;
pub(crate) const MAX_STACK: usize = 65_536;
pub(crate) const MAX_CALL_DEPTH: usize = 1024;
pub(crate) const MAX_FRAMES: usize = 1024;
pub(crate) const MAX_LOCALS: usize = 256;
/// The most arguments of one call of a native that are locals or literals.
pub(crate) const MAX_STAGED_ARGUMENTS: usize = 120;

/// One of the sixteen registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[allow(missing_docs)]
#[rustfmt::skip]
pub enum Register { R0, R1, R2, R3, R4, R5, R6, R7, R8, R9, R10, R11, R12, R13, R14, R15 }

impl Register {
    /// Every register, in order.
    pub const ALL: [Register; REGISTER_COUNT] = {
        use Register::*;
        [R0, R1, R2, R3, R4, R5, R6, R7, R8, R9, R10, R11, R12, R13, R14, R15]
    };

    /// Masks the number, so that no byte of an image can name a register that does not exist.
    pub(crate) fn from_bits(bits: u8) -> Register {
        Register::ALL[usize::from(bits) % REGISTER_COUNT]
    }

    /// Reads `r0` to `r15`, in either letter case.
    pub(crate) fn from_name(name: &str) -> Option<Register> {
        match *name.as_bytes() {
            [b'r' | b'R', digit @ b'0'..=b'9'] => Some(Register::from_bits(digit - b'0')),
            [b'r' | b'R', b'1', digit @ b'0'..=b'5'] => {
                Some(Register::from_bits(10 + digit - b'0'))
            }
            _ => None,
        }
    }

    /// Also reads `r01`, which is a register only where no label or local has that name.
    pub(crate) fn from_padded_name(name: &str) -> Option<Register> {
        let digits =
            name.strip_prefix(['r', 'R']).filter(|it| it.bytes().all(|b| b.is_ascii_digit()));
        Register::ALL.get(digits?.parse::<usize>().ok()?).copied()
    }

    /// Its bit in a mask of registers.
    pub(crate) fn bit(self) -> u16 {
        1 << self.index()
    }

    /// The registers whose bits are set, in order.
    pub(crate) fn in_mask(mask: u16) -> impl DoubleEndedIterator<Item = Register> {
        let used = mask.trailing_zeros() as usize..REGISTER_COUNT - mask.leading_zeros() as usize;
        used.filter(move |index| mask & 1 << index != 0)
            .map(|index| Register::from_bits(index as u8))
    }

    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        self as usize
    }
}

impl fmt::Display for Register {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "r{}", self.index())
    }
}

/// The position of an instruction in its module. Each source instruction takes one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Address(pub u32);

impl Address {
    pub(crate) fn next(self) -> Address {
        Address(self.0 + 1)
    }

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The result of the last comparison. Each outcome is one bit, so that a condition is a set of
/// them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Flags(u8);

impl Flags {
    pub const LESS: Flags = Flags(1);
    pub const EQUAL: Flags = Flags(2);
    pub const GREATER: Flags = Flags(4);
    /// Before any comparison, and after one with a NaN.
    pub const UNORDERED: Flags = Flags(8);

    #[inline(always)]
    pub fn of<T: PartialOrd>(left: T, right: T) -> Flags {
        let mut flags = Flags::UNORDERED;
        if left < right {
            flags = Flags::LESS;
        }
        if left == right {
            flags = Flags::EQUAL;
        }
        if left > right {
            flags = Flags::GREATER;
        }
        flags
    }

    #[inline(always)]
    pub fn bit(self) -> u8 {
        self.0
    }
}
