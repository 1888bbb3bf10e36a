//! The arguments of an intrinsic.

use crate::isa::Slot;
use crate::isa::signature::Intrinsic;
use crate::value::{Str, Value};

/// The longest text that a fast path handles. Fast paths do not report their work, so each must be
/// quick enough to count as one instruction.
pub(super) const MAX_TEXT_BYTES: usize = 256;

/// The slots of a call's arguments, packed one to a byte from the lowest byte up. The highest byte
/// is their count.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub(in crate::vm) struct Arguments(pub u64);

impl Arguments {
    /// Returns `None` for more than `Intrinsic::MAX_ARGUMENTS` slots.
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

    /// The first three slots. Those beyond the count of arguments are meaningless.
    #[inline(always)]
    pub fn slots(self) -> [Slot; 3] {
        [self.slot(0), self.slot(1), self.slot(2)]
    }
}

/// The text, if it is brief enough to compare or copy here.
#[inline(always)]
pub(in crate::vm) fn small_text(value: &Value) -> Option<&Str> {
    value.as_text().filter(|text| text.is_short() || text.len() <= MAX_TEXT_BYTES)
}
