//! The arguments of an intrinsic.

use crate::isa::Slot;
use crate::isa::signature::Intrinsic;
use crate::value::{Str, Value};

/// The most text that a case goes through. Each then takes so little time that fuel measures it.
pub(super) const MAX_TEXT_BYTES: usize = 256;

/// The slots of a call's arguments, a byte each from the lowest, and their count in the highest.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub(in crate::vm) struct Arguments(pub u64);

impl Arguments {
    /// Gives nothing if they are too many.
    pub fn new(slots: &[u8]) -> Option<Arguments> {
        let mut bytes = [slots.len() as u8; Intrinsic::MAX_ARGUMENTS + 1];
        bytes[..Intrinsic::MAX_ARGUMENTS].get_mut(..slots.len())?.copy_from_slice(slots);
        Some(Arguments(u64::from_le_bytes(bytes)))
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.slot(Intrinsic::MAX_ARGUMENTS).index()
    }

    #[inline(always)]
    pub fn slot(self, position: usize) -> Slot {
        Slot((self.0 >> (8 * position)) as u8)
    }

    /// The first three, whatever the count.
    #[inline(always)]
    pub fn slots(self) -> [Slot; 3] {
        [self.slot(0), self.slot(1), self.slot(2)]
    }
}

/// The text, if it is brief enough to compare or copy here.
#[inline(always)]
pub(in crate::vm) fn brief(value: &Value) -> Option<&Str> {
    value.as_text().filter(|text| text.is_short() || text.len() <= MAX_TEXT_BYTES)
}
