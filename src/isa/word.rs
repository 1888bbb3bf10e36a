//! The eight bytes of one instruction.

use super::{Address, Flags, Op, Operand, Register};

/// A word as it lies in an image, at any alignment.
pub(crate) type RawWord = [u8; 8];

/// An opcode byte, three register bytes and a 32-bit immediate, little-endian.
///
/// Register operands fill `a`, `b` and `c` in the order they are written. An instruction has at
/// most one operand of another kind, and that is the immediate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Word(u64);

impl Word {
    pub fn new(op: Op) -> Word {
        Word(op as u64)
    }

    #[inline(always)]
    pub fn from_raw(raw: RawWord) -> Word {
        Word(u64::from_le_bytes(raw))
    }

    pub fn to_raw(self) -> RawWord {
        self.0.to_le_bytes()
    }

    pub fn with_register(self, position: usize, register: Register) -> Word {
        Word(self.0 | (register.index() as u64) << (8 + 8 * position))
    }

    pub fn with_immediate(self, immediate: u32) -> Word {
        Word(u64::from(self.head()) | u64::from(immediate) << 32)
    }

    /// The same leading registers under another opcode.
    pub fn recast(self, op: Op) -> Word {
        (0..op.register_count()).fold(Word::new(op), |word, position| {
            word.with_register(position, self.register(position))
        })
    }

    /// The opcode and register bytes.
    #[inline(always)]
    pub fn head(self) -> u32 {
        self.0 as u32
    }

    #[inline(always)]
    pub fn opcode(self) -> u8 {
        self.0 as u8
    }

    #[inline(always)]
    pub fn op(self) -> Option<Op> {
        Op::from_opcode(self.opcode())
    }

    #[inline(always)]
    pub fn register(self, position: usize) -> Register {
        Register::from_bits((self.0 >> (8 + 8 * position)) as u8)
    }

    #[inline(always)]
    pub fn a(self) -> Register {
        self.register(0)
    }

    #[inline(always)]
    pub fn b(self) -> Register {
        self.register(1)
    }

    #[inline(always)]
    pub fn c(self) -> Register {
        self.register(2)
    }

    #[inline(always)]
    pub fn immediate(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline(always)]
    pub fn int(self) -> i64 {
        self.0 as i64 >> 32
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
