//! What is known of one value.

use crate::isa::Register;
use crate::value::types::{ANY, NONE, Types};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// Anything that is not the address of code.
    Plain,
    /// This entry of the string pool.
    Text(u32),
    /// The address of this memory cell.
    Cell(u16),
    /// Text that was put together as the program ran.
    Built,
    /// The function's own return address.
    Return,
    /// It may be the address of code.
    Address,
}

/// A value is either *made* by the function or *inherited*: held by a register at the function's
/// entry. After a join it may be either.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Value {
    /// Its possible types, whether it was made or inherited.
    pub types: Types,
    /// The types and the origin if it was made.
    made: Types,
    origin: Origin,
    /// The registers that it may be inherited from, as a mask.
    pub inherits: u16,
}

impl Value {
    pub const fn made(types: Types, origin: Origin) -> Value {
        Value { types, made: types, origin, inherits: 0 }
    }

    pub(super) fn inherited(register: Register) -> Value {
        Value { types: ANY, made: NONE, origin: Origin::Plain, inherits: register.bit() }
    }

    /// Where it comes from, if it is surely made by the function.
    pub fn origin(self) -> Option<Origin> {
        (self.inherits == 0).then_some(self.origin)
    }

    pub fn may_be_made_address(self) -> bool {
        matches!(self.origin, Origin::Return | Origin::Address)
    }

    /// The join: a value that may be either of the two.
    pub(super) fn or(self, other: Value) -> Value {
        let origin = match (self.made, other.made) {
            (NONE, _) => other.origin,
            (_, NONE) => self.origin,
            _ if self.origin == other.origin => self.origin,
            _ if self.may_be_made_address() || other.may_be_made_address() => Origin::Address,
            _ => Origin::Plain,
        };
        Value {
            types: self.types.or(other.types),
            made: self.made.or(other.made),
            origin,
            inherits: self.inherits | other.inherits,
        }
    }

    /// Narrows the value after an instruction has accepted it as one of `wanted`. If it cannot be
    /// one, the instruction is a mistake and the value stays as it was.
    pub(super) fn accepted_as(self, wanted: Types) -> Value {
        match self.types.and(wanted) {
            NONE => self,
            types => Value { types, made: self.made.and(wanted), ..self },
        }
    }

    /// Translates a callee's value for its caller, by replacing what is inherited with the values
    /// in the caller's registers.
    pub(super) fn seen_by(self, caller: &[Value]) -> Value {
        let origin = if self.origin == Origin::Return { Origin::Address } else { self.origin };
        let passed =
            Register::in_mask(self.inherits).map(|it| caller[it.index()].accepted_as(self.types));
        passed.fold(Value::made(self.made, origin), Value::or)
    }
}
