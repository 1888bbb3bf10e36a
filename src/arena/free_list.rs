//! A first-fit allocator of byte ranges.

use std::collections::BTreeMap;
use std::ops::Range;

pub(super) struct FreeList {
    /// The start and end of each free range. No two touch.
    holes: BTreeMap<usize, usize>,
    available: usize,
}

impl FreeList {
    pub fn new(size: usize) -> FreeList {
        FreeList { holes: BTreeMap::from([(0, size)]), available: size }
    }

    pub fn available(&self) -> usize {
        self.available
    }

    /// The most ranges that [`FreeList::take`] looks at.
    pub fn hole_count(&self) -> usize {
        self.holes.len()
    }

    /// Takes `size` bytes from the lowest range that has them.
    pub fn take(&mut self, size: usize) -> Option<Range<usize>> {
        if size == 0 {
            return Some(0..0);
        }
        let (&start, &end) = self.holes.iter().find(|(start, end)| **end - **start >= size)?;
        self.holes.remove(&start);
        if start + size < end {
            self.holes.insert(start + size, end);
        }
        self.available -= size;
        Some(start..start + size)
    }

    pub fn give_back(&mut self, range: Range<usize>) {
        if range.is_empty() {
            return;
        }
        self.available += range.len();
        let end = self.holes.remove(&range.end).unwrap_or(range.end);
        let before = self.holes.range(..range.start).next_back();
        let start =
            before.filter(|hole| *hole.1 == range.start).map_or(range.start, |hole| *hole.0);
        self.holes.insert(start, end);
    }
}
