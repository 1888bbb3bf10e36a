//! The eight bytes of one instruction.

use std::borrow::Borrow;

use super::{Address, Flags, JsonLiteral, Literal, Op, Operand, Register};

/// A word as it lies in an image, at any alignment.
pub(crate) type RawWord = [u8; 8];

/// An opcode byte, three register bytes and a 32-bit immediate, little-endian.
///
/// Register operands fill `a`, `b` and `c` in the order they are written, and an operand of another
/// kind is the immediate. An instruction without registers can keep a second such operand, a local
/// or a mask of saved registers, in the register bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Word<B = RawWord>(B);

/// A word that is still in the image. Each field is then one load, with nothing to shift or mask.
pub(crate) type Fetched<'a> = Word<&'a RawWord>;

/// An unchecked register byte. The VM has a slot for all 256 values, so indexing needs no check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(pub u8);

impl From<Register> for Slot {
    #[inline(always)]
    fn from(register: Register) -> Slot {
        Slot(register as u8)
    }
}

impl Slot {
    pub const COUNT: usize = 1 << u8::BITS;

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0.into()
    }

    /// The register that this slot is, or `None` for a later slot, which holds a native's argument.
    pub fn register(self) -> Option<Register> {
        Register::ALL.get(self.index()).copied()
    }
}

impl<'a> From<&'a RawWord> for Fetched<'a> {
    #[inline(always)]
    fn from(raw: &'a RawWord) -> Fetched<'a> {
        Word(raw)
    }
}

impl Word {
    pub fn new(op: Op) -> Word {
        Word([op as u8, 0, 0, 0, 0, 0, 0, 0])
    }

    #[inline(always)]
    pub fn from_raw(raw: RawWord) -> Word {
        Word(raw)
    }

    pub fn to_raw(self) -> RawWord {
        self.0
    }

    pub fn with_register(mut self, position: usize, register: Register) -> Word {
        self.0[1 + position] = register as u8;
        self
    }

    pub fn with_first_byte(mut self, byte: u8) -> Word {
        self.0[1] = byte;
        self
    }

    pub fn with_saved(mut self, mask: u16) -> Word {
        self.0[1..3].copy_from_slice(&mask.to_le_bytes());
        self
    }

    pub fn with_immediate(mut self, immediate: u32) -> Word {
        self.0[4..].copy_from_slice(&immediate.to_le_bytes());
        self
    }

    /// The same leading registers under another opcode.
    pub fn recast(self, op: Op) -> Word {
        (0..op.register_count()).fold(Word::new(op), |word, position| {
            word.with_register(position, self.register(position))
        })
    }
}

impl<B: Borrow<RawWord> + Copy> Word<B> {
    #[inline(always)]
    fn byte(self, position: usize) -> u8 {
        self.0.borrow()[position]
    }

    /// The opcode and register bytes.
    #[inline(always)]
    pub fn head(self) -> u32 {
        u32::from_le_bytes(self.0.borrow().as_chunks().0[0])
    }

    #[inline(always)]
    pub fn opcode(self) -> u8 {
        self.byte(0)
    }

    #[inline(always)]
    pub fn op(self) -> Option<Op> {
        Op::from_opcode(self.opcode())
    }

    pub fn register(self, position: usize) -> Register {
        Register::from_bits(self.byte(1 + position))
    }

    #[inline(always)]
    pub fn a(self) -> Slot {
        Slot(self.byte(1))
    }

    #[inline(always)]
    pub fn b(self) -> Slot {
        Slot(self.byte(2))
    }

    #[inline(always)]
    pub fn c(self) -> Slot {
        Slot(self.byte(3))
    }

    /// The literal that the immediate stands for, if it is one from a pool or a JSON one.
    pub fn literal(self) -> Option<Literal> {
        Some(match self.op()?.immediate_kind()? {
            Operand::Wide => Literal::Int(self.immediate()),
            Operand::Float => Literal::Float(self.immediate()),
            Operand::Text => Literal::Text(self.immediate()),
            Operand::Json => Literal::Json(*JsonLiteral::ALL.get(self.index())?),
            _ => return None,
        })
    }

    /// The slot of a `LocalByte` operand.
    #[inline(always)]
    pub fn local_byte(self) -> u8 {
        self.byte(1)
    }

    /// The registers that an `enter` saves.
    #[inline(always)]
    pub fn saved(self) -> u16 {
        u16::from_le_bytes([self.byte(1), self.byte(2)])
    }

    #[inline(always)]
    pub fn immediate(self) -> u32 {
        u32::from_le_bytes(self.0.borrow().as_chunks().0[1])
    }

    #[inline(always)]
    pub fn int(self) -> i64 {
        (self.immediate() as i32).into()
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        self.immediate() as usize
    }

    #[inline(always)]
    pub fn target(self) -> Address {
        Address(self.immediate())
    }

    /// What the immediate stands for, if the instruction has one.
    pub fn immediate_kind(self) -> Option<Operand> {
        self.op()?.immediate_kind()
    }

    #[inline(always)]
    pub fn is(self, op: Op) -> bool {
        self.opcode() == op as u8
    }

    /// Whether this is `jmp` to a label or one of the six jumps that read the flags.
    #[inline(always)]
    pub fn is_branch(self) -> bool {
        self.opcode() & 0xF0 == Op::Jmp as u8 & 0xF0
    }

    /// Whether a branch is taken. Its opcode's low bits are the flags that it accepts.
    #[inline(always)]
    pub fn jumps_on(self, flags: Flags) -> bool {
        self.opcode() & flags.bit() != 0
    }
}
