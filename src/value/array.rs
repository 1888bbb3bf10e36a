//! JSON arrays.

use super::nesting::Child;
use super::packed::{Array, Json, OwnedArray};

impl Array {
    pub const OVERHEAD: usize = 96;
    pub const ITEM_BYTES: usize = size_of::<Json>();
    /// The highest index that `json.set` takes, which bounds how far one call pads.
    pub const MAX_SET_INDEX: usize = 1_000_000;

    #[inline(always)]
    pub fn items(&self) -> &[Json] {
        self.as_slice()
    }

    /// The memory that an array holds, without what its items point to.
    #[inline]
    pub fn cost(items: usize) -> usize {
        Array::OVERHEAD + items * Array::ITEM_BYTES
    }

    /// A copy that shares the items, with room for `extra` more.
    #[inline(never)]
    pub(super) fn copy(&self, extra: usize) -> OwnedArray {
        let mut copy = OwnedArray::with_capacity(self.items().len() + extra);
        *copy.extra_mut() = self.extra().copy();
        copy.append_clones(self.items());
        copy
    }
}

impl OwnedArray {
    /// An array of items that were in one, and so are shallow enough.
    pub fn of_items<'a>(items: impl ExactSizeIterator<Item = &'a Json>) -> OwnedArray {
        let mut array = OwnedArray::with_capacity(items.len());
        items.for_each(|item| array.push(Child(item.clone())));
        array
    }

    #[inline(always)]
    fn admit(&mut self, item: Json) -> Json {
        self.extra_mut().admit(&item);
        if self.is_published() { item.published() } else { item }
    }

    #[inline(always)]
    pub fn push(&mut self, Child(item): Child) {
        let item = self.admit(item);
        self.append(item);
    }

    /// Pads with `null` up to `index`.
    #[inline(always)]
    pub fn set(&mut self, index: usize, Child(item): Child) {
        let item = self.admit(item);
        if index >= self.items().len() {
            self.pad(index + 1);
        }
        drop(std::mem::replace(&mut self.as_mut_slice()[index], item));
    }

    #[inline(never)]
    fn pad(&mut self, length: usize) {
        let missing = length - self.items().len();
        self.reserve(missing);
        (0..missing).for_each(|_| self.append(Json::NULL));
    }
}
