//! The memory limit.
//!
//! Natives announce what they are about to allocate, and nothing is told when memory is freed, so
//! the running total only ever overestimates. When it reaches the limit, a census of the values
//! that are still alive replaces it. Values then need no link to a VM and no `Drop` of their own.

use crate::value::{Census, Value};

pub(super) struct Meter {
    limit: usize,
    /// What may still be allocated before the next census.
    pub room: usize,
    /// The running total at which the next census is due.
    threshold: usize,
    /// Memory that no value holds, such as arenas and captured output.
    pinned: usize,
}

impl Meter {
    pub fn new(limit: usize) -> Meter {
        Meter { limit, room: limit, threshold: limit, pinned: 0 }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    #[inline]
    pub fn set_limit(&mut self, limit: usize) {
        if limit != self.limit {
            let total = self.threshold - self.room;
            self.limit = limit;
            self.restart(total, limit);
        }
    }

    fn restart(&mut self, total: usize, threshold: usize) {
        self.threshold = threshold.max(total);
        self.room = self.threshold - total;
    }

    /// Adds to the total, or returns `None` if a census must first tell whether the bytes fit.
    #[inline(always)]
    pub fn take(&mut self, bytes: usize) -> Option<()> {
        self.room = self.room.checked_sub(bytes)?;
        Some(())
    }

    /// Adds what is already allocated. If it does not fit, the next allocation finds out.
    pub fn add(&mut self, bytes: usize) {
        self.restart((self.threshold - self.room).saturating_add(bytes), self.threshold);
    }

    /// Replaces the running total with a census of `roots`, plus `unrooted` bytes that no root
    /// holds yet. Returns `None` if that exceeds the limit, or if the census was told to stop.
    #[cold]
    pub fn recount<'a>(
        &mut self,
        roots: impl Iterator<Item = &'a Value>,
        unrooted: usize,
        must_stop: &mut dyn FnMut() -> bool,
    ) -> Option<()> {
        let (mut census, mut root_count) = (Census::new(must_stop), 0);
        for root in roots {
            root_count += 1;
            census.add(root).ok()?;
        }
        let alive = census.bytes + self.pinned;
        let Some(total) = alive.checked_add(unrooted).filter(|total| *total <= self.limit) else {
            self.restart(alive, self.limit);
            return None;
        };
        // A program just under the limit could force a census at every step. So the next one waits
        // until enough was allocated to pay for this one, even if that passes the limit a little.
        let pause = root_count + (census.bytes / 8).min(16 * census.visits);
        self.restart(total, self.limit.max(total.saturating_add(pause)));
        Some(())
    }

    /// Keeps bytes that were just added in the total, whatever a census finds.
    pub fn pin(&mut self, bytes: usize) {
        self.pinned += bytes;
    }

    pub fn unpin(&mut self, bytes: usize) {
        self.pinned = self.pinned.saturating_sub(bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::Json;

    #[test]
    fn a_census_is_paid_for_by_what_was_allocated_since_the_last() {
        let many_roots = vec![Value::Int(0); 100_000];
        let many_items = vec![Json::array(vec![Json::NULL; 100_000]).unwrap().into()];
        for roots in [many_roots, many_items] {
            let alive: usize = roots.iter().map(|root| Census::of(root, [].iter())).sum();
            let (mut meter, mut censuses) = (Meter::new(alive + 100), 0);
            meter.add(alive);
            for _ in 0..10_000 {
                if meter.take(100).is_none() {
                    meter.recount(roots.iter(), 100, &mut || false).unwrap();
                    censuses += 1;
                }
            }
            assert!((1..=10).contains(&censuses), "{censuses}");
        }
    }
}
