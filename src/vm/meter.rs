//! The memory limit.
//!
//! Natives announce what they are about to allocate, and nothing is told when memory is freed, so
//! the running total only ever overestimates. When it reaches the limit, a census of the values
//! that are still alive replaces it. Values then need no link to a VM and no `Drop` of their own.

use super::error::Fault;
use crate::value::{Census, Value};

pub(super) struct Meter {
    pub limit: usize,
    /// Never less than what is alive.
    estimate: usize,
    /// Memory that no value holds, such as arenas and captured output.
    pinned: usize,
}

impl Meter {
    pub fn new(limit: usize) -> Meter {
        Meter { limit, estimate: 0, pinned: 0 }
    }

    /// Adds to the total, and returns whether that is still within the limit.
    #[inline(always)]
    #[must_use]
    pub fn add(&mut self, bytes: usize) -> bool {
        self.estimate = self.estimate.saturating_add(bytes);
        self.estimate <= self.limit
    }

    /// Measures what is alive. `unrooted` bytes are, or are about to be, allocated besides.
    #[cold]
    pub fn recount<'a>(
        &mut self,
        roots: impl Iterator<Item = &'a Value>,
        unrooted: usize,
    ) -> Result<(), Fault> {
        let mut census = Census::default();
        roots.for_each(|value| census.add(value));
        let alive = census.bytes + self.pinned;
        // Without room in proportion to the census's cost, a program just under the limit could
        // force one at every step.
        if alive.saturating_add(unrooted.max(census.visits)) > self.limit {
            self.estimate = alive;
            return Err(Fault::Memory(self.limit));
        }
        self.estimate = alive + unrooted;
        Ok(())
    }

    /// Keeps bytes that were just added in the total, whatever a census finds.
    pub fn pin(&mut self, bytes: usize) {
        self.pinned += bytes;
    }

    pub fn unpin(&mut self, bytes: usize) {
        self.pinned = self.pinned.saturating_sub(bytes);
    }
}
