//! Finds a slot by its number.
//!
//! Numbers are given out in order and never used again. So slots lie in a vector in that order, and
//! a subtraction usually turns a number into an index. Where freed slots left gaps, we search.

use std::ops::Range;
use std::sync::Arc;

use super::Shape;
use super::shape::Field;

/// The number by which a program knows a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub(crate) struct SlotId(pub i64);

pub(super) struct Slot {
    /// An index into the open arenas.
    pub arena: usize,
    pub range: Range<usize>,
    pub shape: Shape,
}

/// A slot, preceded by the facts about it that machine code reads.
#[derive(Default)]
#[repr(C)]
pub(super) struct Entry {
    pub id: SlotId,
    /// The address of its bytes.
    pub start: usize,
    /// The address of a record's fields, and their count, which is 0 for any other slot. For an
    /// array, `fields` is the address of the one `Field` that describes its items.
    pub fields: usize,
    pub field_count: usize,
    /// How many fields or items an int key can name. Key `n` has its `Field` at `n * field_stride`
    /// and adds `n * item_bytes` to that field's offset. A record has no `item_bytes` and an array
    /// no `field_stride`, so the same code serves both.
    pub positions: usize,
    pub field_stride: usize,
    pub item_bytes: usize,
    /// The `Scalar` that `arena.load` is sure to read, or else [`NO_SCALAR`].
    pub only_type: u8,
    slot: Option<Slot>,
}

pub(super) const NO_SCALAR: u8 = u8::MAX;

/// Where machine code finds the entries. It looks for a slot at the index `id - first_id`, and must
/// check that the entry there has this `id`.
#[derive(Default)]
#[repr(C)]
pub(crate) struct SlotTable {
    pub(super) start: usize,
    pub(super) length: usize,
    pub(super) first_id: i64,
}

impl Entry {
    /// Updates the facts that machine code reads. Call this whenever the slot's shape changes.
    pub fn describe(&mut self) {
        let shape = self.slot.as_ref().map(|slot| &slot.shape);
        let (fields, only_type): (&[Field], _) = match shape {
            Some(Shape::Record(fields)) => (fields, None),
            Some(Shape::Alias(scalar)) => (&[], Some(*scalar)),
            Some(Shape::Union { types, stored }) => (&[], stored.filter(|_| types.len() == 1)),
            Some(Shape::Array { .. }) | None => (&[], None),
        };
        (self.fields, self.field_count) = (fields.as_ptr().expose_provenance(), fields.len());
        (self.positions, self.field_stride, self.item_bytes) =
            (fields.len(), size_of::<Field>(), 0);
        if let Some(Shape::Array { item, count }) = shape {
            self.fields = Arc::as_ptr(item).expose_provenance();
            (self.positions, self.field_stride, self.item_bytes) = (*count, 0, item.scalar.size());
        }
        self.only_type = only_type.map_or(NO_SCALAR, |scalar| scalar as u8);
    }
}

#[derive(Default)]
pub(super) struct Slots {
    pub table: SlotTable,
    /// A freed slot leaves an empty entry, so that the others keep their indexes. The empty entries
    /// are removed once they are more than half of all.
    entries: Vec<Entry>,
    freed: usize,
    next_id: SlotId,
}

impl Slots {
    pub fn next_id(&self) -> SlotId {
        self.next_id
    }

    /// `start` is the address of its bytes, which never move.
    pub fn add(&mut self, slot: Slot, start: *mut u8) -> SlotId {
        let id = self.next_id;
        self.next_id.0 += 1;
        let (start, slot) = (start.expose_provenance(), Some(slot));
        let entry = Entry { id, start, slot, ..Entry::default() };
        self.entries.push_mut(entry).describe();
        self.tidy();
        id
    }

    #[inline(always)]
    pub fn entry(&mut self, id: SlotId) -> Option<&mut Entry> {
        let mut at = id.0.wrapping_sub(self.table.first_id) as usize;
        if self.entries.get(at).is_none_or(|entry| entry.id != id) {
            at = self.search(id)?;
        }
        self.entries.get_mut(at)
    }

    #[inline(never)]
    fn search(&self, id: SlotId) -> Option<usize> {
        self.entries.binary_search_by_key(&id, |entry| entry.id).ok()
    }

    #[inline(always)]
    pub fn get(&mut self, id: SlotId) -> Option<&mut Slot> {
        self.entry(id)?.slot.as_mut()
    }

    pub fn remove(&mut self, id: SlotId) -> Option<Slot> {
        let entry = self.entry(id)?;
        let slot = entry.slot.take();
        entry.describe();
        self.freed += usize::from(slot.is_some());
        self.tidy();
        slot
    }

    /// Removes a slot and all newer ones.
    pub fn remove_from(&mut self, first: SlotId) -> impl Iterator<Item = Slot> + use<> {
        let removed =
            self.entries.split_off(self.entries.partition_point(|entry| entry.id < first));
        self.freed -= removed.iter().filter(|entry| entry.slot.is_none()).count();
        self.tidy();
        removed.into_iter().filter_map(|entry| entry.slot)
    }

    /// Updates `table`. It also keeps the vector in proportion to the live slots, since only those
    /// count against the memory limit.
    fn tidy(&mut self) {
        if 2 * self.freed > self.entries.len() {
            self.entries.retain(|entry| entry.slot.is_some());
            self.freed = 0;
        }
        if self.entries.capacity() > 4 * self.entries.len().max(4) {
            self.entries.shrink_to(2 * self.entries.len());
        }
        // The numbers may have gaps, and the newest slots are the likeliest to be used.
        let (start, length) = (self.entries.as_ptr().expose_provenance(), self.entries.len());
        let first_id = self.entries.last().map_or(0, |last| last.id.0 + 1 - length as i64);
        self.table = SlotTable { start, length, first_id };
    }
}
