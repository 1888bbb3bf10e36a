//! One VM's open arenas and their slots.

use std::collections::BTreeMap;
use std::ops::Range;

use super::free_list::FreeList;
use super::shape::Shape;
use super::{ArenaError, Scalar};
use crate::value::Value;

type Outcome<T> = Result<T, ArenaError>;

/// The number by which a program knows a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::stdlib) struct SlotId(pub i64);

pub(super) struct Arena {
    pub bytes: Vec<u8>,
    pub free: FreeList,
    /// Only the active arena gains slots, so those from here on are its own or an inner one's.
    first_slot: SlotId,
}

struct Slot {
    /// An index into the open arenas.
    arena: usize,
    range: Range<usize>,
    shape: Shape,
}

#[derive(Default)]
pub(in crate::stdlib) struct Arenas {
    open: Vec<Arena>,
    /// Those that are alive. Any other number below `next_slot` was freed.
    slots: BTreeMap<SlotId, Slot>,
    next_slot: SlotId,
}

impl Arena {
    /// The host's memory that an arena takes, besides its slots.
    pub fn footprint(size: usize) -> usize {
        size.saturating_add(512)
    }

    pub fn range(&self, offset: i64, size: usize) -> Outcome<Range<usize>> {
        let capacity = self.bytes.len();
        let start = usize::try_from(offset).ok().filter(|at| at.saturating_add(size) <= capacity);
        start.map(|at| at..at + size).ok_or(ArenaError::OutOfBounds { offset, size, capacity })
    }
}

impl Arenas {
    pub(super) fn open(&mut self, bytes: Vec<u8>) {
        let free = FreeList::new(bytes.len());
        self.open.push(Arena { bytes, free, first_slot: self.next_slot });
    }

    /// Returns the footprint of all that went.
    pub(super) fn close(&mut self) -> Outcome<usize> {
        let arena = self.open.pop().ok_or(ArenaError::NoArena)?;
        let slots = self.slots.split_off(&arena.first_slot).into_values();
        Ok(Arena::footprint(arena.bytes.len())
            + slots.map(|it| it.shape.footprint()).sum::<usize>())
    }

    pub(super) fn active(&mut self) -> Outcome<&mut Arena> {
        self.open.last_mut().ok_or(ArenaError::NoArena)
    }

    /// Makes a slot at an offset, or else in free bytes.
    pub(super) fn add(&mut self, shape: Shape, offset: Option<i64>) -> Outcome<SlotId> {
        let (arena, needed) = (self.active()?, shape.size());
        let free = arena.free.available();
        let range = match offset {
            Some(offset) => arena.range(offset, needed)?,
            None => arena.free.take(needed).ok_or(ArenaError::OutOfMemory { needed, free })?,
        };
        let id = self.next_slot;
        self.next_slot.0 += 1;
        self.slots.insert(id, Slot { arena: self.open.len() - 1, range, shape });
        Ok(id)
    }

    fn slot(&mut self, id: SlotId) -> Outcome<(&mut Shape, &mut [u8])> {
        self.active()?;
        match self.slots.get_mut(&id) {
            Some(slot) => {
                Ok((&mut slot.shape, &mut self.open[slot.arena].bytes[slot.range.clone()]))
            }
            None if (0..self.next_slot.0).contains(&id.0) => Err(ArenaError::UseAfterFree(id.0)),
            None => Err(ArenaError::NoSlot(id.0)),
        }
    }

    /// Zeroes the slot's bytes and gives them back. Returns the slot's footprint.
    pub(super) fn free(&mut self, id: SlotId) -> Outcome<usize> {
        match self.slot(id) {
            Err(ArenaError::UseAfterFree(_)) => return Err(ArenaError::DoubleFree(id.0)),
            Ok((Shape::Alias(_), _)) => return Err(ArenaError::FreeAlias(id.0)),
            found => found?.1.fill(0),
        }
        let slot = self.slots.remove(&id).ok_or(ArenaError::NoSlot(id.0))?;
        self.open[slot.arena].free.give_back(slot.range);
        Ok(slot.shape.footprint())
    }

    pub(super) fn store(&mut self, id: SlotId, value: &Value) -> Outcome<()> {
        let (shape, bytes) = self.slot(id)?;
        let bits = match shape {
            Shape::Record(_) => return Err(ArenaError::IsARecord),
            Shape::Alias(scalar) => Scalar::encode(&[*scalar], value)?.1,
            Shape::Union { types, stored } => {
                let (scalar, bits) = Scalar::encode(types, value)?;
                *stored = Some(scalar);
                bits
            }
        };
        bytes.copy_from_slice(&bits[..bytes.len()]);
        Ok(())
    }

    pub(super) fn load(&mut self, id: SlotId) -> Outcome<Value> {
        match self.slot(id)? {
            (Shape::Record(_), _) => Err(ArenaError::IsARecord),
            (Shape::Union { stored: None, .. }, _) => Err(ArenaError::Uninitialized(id.0)),
            (Shape::Union { stored: Some(scalar), .. } | Shape::Alias(scalar), bytes) => {
                scalar.decode(bytes)
            }
        }
    }

    pub(super) fn field(&mut self, id: SlotId, key: &Value) -> Outcome<(Scalar, &mut [u8])> {
        let (shape, bytes) = self.slot(id)?;
        let field = shape.field(key)?;
        Ok((field.scalar, &mut bytes[field.offset..][..field.scalar.size()]))
    }

    /// A slot's address, for C to read or fill. An empty slot then counts as holding its first type.
    #[cfg(feature = "ffi")]
    pub fn lend(&mut self, id: SlotId) -> Outcome<*mut u8> {
        if let (Shape::Union { types, stored: stored @ None }, _) = self.slot(id)? {
            *stored = types.first().copied();
        }
        // From the whole buffer, since C may go on past this slot into its neighbours.
        let slot = &self.slots[&id];
        Ok(self.open[slot.arena].bytes.as_mut_ptr().wrapping_add(slot.range.start))
    }
}
