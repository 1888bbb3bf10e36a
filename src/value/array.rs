//! JSON arrays.

use super::Json;
use super::nesting::{Child, Nesting};

#[derive(Clone, Default)]
pub(crate) struct Array {
    items: Vec<Json>,
    pub(super) nesting: Nesting,
}

impl Array {
    pub const OVERHEAD: usize = 96;
    pub const ITEM_BYTES: usize = size_of::<Json>();

    #[inline]
    pub fn items(&self) -> &[Json] {
        &self.items
    }

    /// The memory that the array holds, without what its items point to.
    #[inline]
    pub fn own_bytes(&self) -> usize {
        Array::OVERHEAD + self.items.len() * Array::ITEM_BYTES
    }

    #[inline(always)]
    pub fn push(&mut self, Child(item): Child) {
        self.nesting.add(&item);
        self.items.push(item);
    }

    /// Pads with `null` up to `index`. Returns how many other items it had to look at.
    pub fn set(&mut self, index: usize, Child(item): Child) -> usize {
        if index >= self.items.len() {
            self.items.resize(index + 1, Json::NULL);
        }
        self.nesting.add(&item);
        let old = std::mem::replace(&mut self.items[index], item);
        if !self.nesting.remove(&old) {
            return 0;
        }
        self.nesting = Nesting::of(self.items.len(), self.items.iter());
        self.items.len()
    }
}
