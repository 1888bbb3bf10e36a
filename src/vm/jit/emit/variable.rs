//! What the code for one instruction reads and writes.

use std::ops::Range;

use crate::isa::signature::Intrinsic;
use crate::isa::{Register, Slot};
use crate::value::Types;
use crate::vm::jit::x64::Label;
use crate::vm::machine::COMPILED_LITERALS;

/// How many of a native's first arguments have slots for literals. Each has two: one for literals
/// that own no memory, which can be overwritten without a release, and one for long text.
pub(super) const LITERAL_POSITIONS: u8 = (COMPILED_LITERALS.end - COMPILED_LITERALS.start) / 2;
pub(super) const LITERALS: Range<usize> = 0..2 * LITERAL_POSITIONS as usize;
/// One alias for each argument of an intrinsic, plus `RESULT` and `CURSOR`.
pub(super) const ALIASES: usize = Intrinsic::MAX_ARGUMENTS + 2;
pub(super) const RESULT: Variable = Variable::Alias(ALIASES as u8 - 2);
/// The container that a path has reached.
pub(super) const CURSOR: Variable = Variable::Alias(ALIASES as u8 - 1);

/// A register, or what stands in for one during the call of a native.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Variable {
    Register(Register),
    /// A slot of the machine, where the runtime finds a literal.
    Literal(u8),
    /// A copy of a value's words on the processor's stack. It does not count as a reference.
    Alias(u8),
    /// A literal that owns no memory, stored in the constant pool after the code.
    Constant(Label, Types),
}

/// The types of the `Literal` and `Alias` variables, which last for one instruction.
pub(super) type TemporaryTypes = [Types; LITERALS.end + ALIASES];

impl Variable {
    pub fn register(self) -> Option<Register> {
        if let Variable::Register(register) = self { Some(register) } else { None }
    }

    pub fn slot(self) -> Option<Slot> {
        match self {
            Variable::Register(register) => Some(register.into()),
            Variable::Literal(index) => Some(Slot(COMPILED_LITERALS.start + index)),
            Variable::Alias(_) | Variable::Constant(..) => None,
        }
    }
}

impl From<Register> for Variable {
    fn from(register: Register) -> Variable {
        Variable::Register(register)
    }
}
