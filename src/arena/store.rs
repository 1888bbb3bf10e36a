//! One VM's open arenas and their slots.

use std::ops::Range;

use super::free_list::FreeList;
use super::shape::Shape;
use super::slots::{Entry, Slot, SlotId, Slots};
use super::{ArenaError, Scalar};
use crate::value::{Str, Value};

type Outcome<T> = Result<T, ArenaError>;

pub(crate) struct Arena {
    pub bytes: Vec<u8>,
    free: FreeList,
    /// Only the newest arena gains slots, so every slot from this number on belongs to this arena
    /// or to one that was opened after it.
    first_slot: SlotId,
}

#[derive(Default)]
pub(crate) struct Arenas {
    open: Vec<Arena>,
    slots: Slots,
    last_record: Option<(Str, Shape)>,
}

impl Arena {
    /// The host's memory that an arena takes, besides its slots.
    pub fn footprint(size: usize) -> usize {
        size.saturating_add(512)
    }

    pub fn available(&self) -> usize {
        self.free.available()
    }

    /// The most ranges that making a slot looks at.
    pub fn hole_count(&self) -> usize {
        self.free.hole_count()
    }

    pub fn range(&self, offset: i64, size: usize) -> Outcome<Range<usize>> {
        let capacity = self.bytes.len();
        let start = usize::try_from(offset).ok().filter(|at| at.saturating_add(size) <= capacity);
        start.map(|at| at..at + size).ok_or(ArenaError::OutOfBounds { offset, size, capacity })
    }
}

impl Arenas {
    #[inline]
    pub fn reset(&mut self) {
        if self.open.capacity() > 0 {
            *self = Arenas::default();
        }
    }

    pub fn open(&mut self, bytes: Vec<u8>) {
        let free = FreeList::new(bytes.len());
        self.open.push(Arena { bytes, free, first_slot: self.slots.next_id() });
    }

    /// Closes the newest arena, and returns the footprint of the arena and its slots.
    pub fn close(&mut self) -> Outcome<usize> {
        let arena = self.open.pop().ok_or(ArenaError::NoArena)?;
        let slots = self.slots.remove_from(arena.first_slot);
        Ok(Arena::footprint(arena.bytes.len())
            + slots.map(|it| it.shape.footprint()).sum::<usize>())
    }

    pub fn active(&mut self) -> Outcome<&mut Arena> {
        self.open.last_mut().ok_or(ArenaError::NoArena)
    }

    /// Makes a slot at an offset, or else in free bytes.
    pub fn add(&mut self, shape: Shape, offset: Option<i64>) -> Outcome<SlotId> {
        let (arena, needed) = (self.active()?, shape.size());
        let free = arena.free.available();
        let range = match offset {
            Some(offset) => arena.range(offset, needed)?,
            None => arena.free.take(needed).ok_or(ArenaError::OutOfMemory { needed, free })?,
        };
        let start = arena.bytes.as_mut_ptr().wrapping_add(range.start);
        Ok(self.slots.add(Slot { arena: self.open.len() - 1, range, shape }, start))
    }

    /// As [`Shape::record`]. A program tends to make many records from one text.
    pub fn record(&mut self, text: &Str) -> Outcome<Shape> {
        const MAX_KEPT_BYTES: usize = 16 << 10;
        if let Some((_, shape)) = self.last_record.as_ref().filter(|(last, _)| last == text) {
            return Ok(shape.clone());
        }
        let shape = Shape::record(text)?;
        self.last_record = (text.len() <= MAX_KEPT_BYTES).then(|| (text.clone(), shape.clone()));
        Ok(shape)
    }

    #[cfg(machine_code)]
    pub fn table(&self) -> &super::slots::SlotTable {
        &self.slots.table
    }

    #[inline(always)]
    fn find(&mut self, id: SlotId) -> Option<(&mut Shape, &mut [u8])> {
        let slot = self.slots.get(id)?;
        Some((&mut slot.shape, self.open.get_mut(slot.arena)?.bytes.get_mut(slot.range.clone())?))
    }

    fn slot(&mut self, id: SlotId) -> Outcome<(&mut Shape, &mut [u8])> {
        self.active()?;
        let was_made = (0..self.slots.next_id().0).contains(&id.0);
        let missing = if was_made { ArenaError::UseAfterFree } else { ArenaError::NoSlot };
        self.find(id).ok_or_else(|| missing(id.0))
    }

    /// Zeroes the slot's bytes and gives them back. Returns its footprint and its size.
    pub fn free(&mut self, id: SlotId) -> Outcome<(usize, usize)> {
        match self.slot(id) {
            Err(ArenaError::UseAfterFree(_)) => return Err(ArenaError::DoubleFree(id.0)),
            Ok((Shape::Alias(_), _)) => return Err(ArenaError::FreeAlias(id.0)),
            found => found?.1.fill(0),
        }
        let slot = self.slots.remove(id).ok_or(ArenaError::NoSlot(id.0))?;
        self.open[slot.arena].free.give_back(slot.range);
        Ok((slot.shape.footprint(), slot.shape.size()))
    }

    pub fn store(&mut self, id: SlotId, value: &Value) -> Outcome<()> {
        let (shape, bytes) = self.slot(id)?;
        let bits = match shape {
            Shape::Record(_) => return Err(ArenaError::IsARecord),
            Shape::Array { .. } => return Err(ArenaError::IsAnArray),
            Shape::Alias(scalar) => Scalar::encode(&[*scalar], value)?.1,
            Shape::Union { types, stored } => {
                let (scalar, bits) = Scalar::encode(types, value)?;
                *stored = Some(scalar);
                bits
            }
        };
        bytes.copy_from_slice(&bits[..bytes.len()]);
        self.slots.entry(id).into_iter().for_each(Entry::describe);
        Ok(())
    }

    pub fn load(&mut self, id: SlotId) -> Outcome<Value> {
        match self.slot(id)? {
            (Shape::Record(_), _) => Err(ArenaError::IsARecord),
            (Shape::Array { .. }, _) => Err(ArenaError::IsAnArray),
            (Shape::Union { stored: None, .. }, _) => Err(ArenaError::Uninitialized(id.0)),
            (Shape::Union { stored: Some(scalar), .. } | Shape::Alias(scalar), bytes) => {
                scalar.decode(bytes)
            }
        }
    }

    fn field(&mut self, id: SlotId, key: &Value) -> Outcome<(Scalar, &mut [u8])> {
        let (shape, bytes) = self.slot(id)?;
        let (scalar, offset) = shape.field(key).ok_or_else(|| match *shape {
            Shape::Record(_) => ArenaError::NoField(key.preview()),
            Shape::Array { count, .. } => ArenaError::NoItem { index: key.preview(), count },
            Shape::Union { .. } | Shape::Alias(_) => ArenaError::NotARecord,
        })?;
        Ok((scalar, &mut bytes[offset..][..scalar.size()]))
    }

    pub fn get(&mut self, id: SlotId, key: &Value) -> Outcome<Value> {
        self.field(id, key).and_then(|(scalar, bytes)| scalar.decode(bytes))
    }

    pub fn set(&mut self, id: SlotId, key: &Value, value: &Value) -> Outcome<()> {
        let (scalar, bytes) = self.field(id, key)?;
        Scalar::encode(&[scalar], value)
            .map(|(_, bits)| bytes.copy_from_slice(&bits[..bytes.len()]))
    }

    /// The type and the bytes of a record's field, or without a key, of a slot that has one type.
    #[inline(always)]
    fn place(&mut self, id: SlotId, key: Option<&Value>) -> Option<(Scalar, &mut [u8])> {
        match (self.find(id)?, key) {
            ((shape, bytes), Some(key)) => {
                let (scalar, offset) = shape.field(key)?;
                Some((scalar, bytes.get_mut(offset..)?))
            }
            ((Shape::Alias(scalar), bytes), None) => Some((*scalar, bytes)),
            ((Shape::Union { types, stored }, bytes), None) => {
                Some((stored.filter(|_| types.len() == 1)?, bytes))
            }
            ((Shape::Record(_) | Shape::Array { .. }, _), None) => None,
        }
    }

    /// The usual cases of [`Arenas::get`] and, without a key, of [`Arenas::load`].
    #[inline(always)]
    pub fn read_quickly(&mut self, id: SlotId, key: Option<&Value>) -> Option<Value> {
        self.place(id, key).and_then(|(scalar, bytes)| scalar.read(bytes))
    }

    /// The usual cases of [`Arenas::set`] and, without a key, of [`Arenas::store`].
    #[inline(always)]
    pub fn write_quickly(&mut self, id: SlotId, key: Option<&Value>, value: &Value) -> Option<()> {
        self.place(id, key).and_then(|(scalar, bytes)| scalar.write(value, bytes))
    }

    /// A slot's address, for C to read or fill. An empty slot then counts as holding its first
    /// type.
    #[cfg(feature = "ffi")]
    pub fn lend(&mut self, id: SlotId) -> Outcome<*mut u8> {
        if let (Shape::Union { types, stored: stored @ None }, _) = self.slot(id)? {
            *stored = types.first().copied();
        }
        // The pointer is derived from the whole buffer, since C may go past this slot into its
        // neighbours.
        let slot = self.slots.get(id).ok_or(ArenaError::NoSlot(id.0))?;
        Ok(self.open[slot.arena].bytes.as_mut_ptr().wrapping_add(slot.range.start))
    }
}
