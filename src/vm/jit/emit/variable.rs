//! What the code for one instruction reads and writes.

use std::ops::Range;

use super::{Emitter, field, in_shadow};
use crate::isa::{Register, Slot};
use crate::signature::Intrinsic;
use crate::value::Types;
use crate::value::layout::VALUE_BYTES;
use crate::vm::jit::runtime::Shadow;
use crate::vm::jit::x64::{Label, Memory};
use crate::vm::site::COMPILED_LITERALS;

/// Each position among a native's first arguments has one slot for a literal that holds no memory,
/// which can be overwritten without a look, and one for long text.
pub(super) const LITERAL_POSITIONS: u8 = (COMPILED_LITERALS.end - COMPILED_LITERALS.start) / 2;
const LITERALS: Range<usize> = 0..2 * LITERAL_POSITIONS as usize;
/// One for each argument of an intrinsic, and these two.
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
    /// A value that holds no memory, and lies among the code.
    Constant(Label, Types),
}

/// The types of the variables that are no registers. They last for one instruction.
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

impl Emitter<'_> {
    pub(super) fn place(&self, variable: Variable) -> Memory {
        let (start, index) = match variable {
            Variable::Register(register) => (field!(Machine.registers), register as u8),
            Variable::Literal(index) => {
                (field!(Machine.registers), COMPILED_LITERALS.start + index)
            }
            Variable::Constant(label, _) => (label.memory(), 0),
            Variable::Alias(index) => (in_shadow(size_of::<Shadow>()), index),
        };
        start.plus(i32::from(index) * VALUE_BYTES)
    }

    pub(super) fn types(&self, variable: Variable) -> Types {
        match variable {
            Variable::Register(register) => self.state.types[register],
            Variable::Constant(_, types) => types,
            Variable::Literal(index) => self.state.temporaries[usize::from(index)],
            Variable::Alias(index) => self.state.temporaries[LITERALS.end + usize::from(index)],
        }
    }

    pub(super) fn set_types(&mut self, variable: Variable, types: Types) {
        match variable {
            Variable::Register(register) => {
                self.state.types[register] = types;
                self.state.constants[register.index()] = None;
                self.exit = None;
            }
            Variable::Constant(..) => unreachable!("a constant is never written"),
            Variable::Literal(index) => self.state.temporaries[usize::from(index)] = types,
            Variable::Alias(index) => {
                self.state.temporaries[LITERALS.end + usize::from(index)] = types;
            }
        }
    }

    /// The int that a register is known to hold.
    pub(super) fn known_int(&self, variable: Variable) -> Option<i64> {
        self.state.constants[variable.register()?.index()]
    }
}
