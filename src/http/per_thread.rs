//! A value for each thread, so that cores do not pass one cache line around on every request.

use std::sync::atomic::{AtomicUsize, Ordering};

/// With more threads than this, some of them share a copy.
const COPIES: usize = 16;

#[repr(align(128))]
struct CachePadded<T>(T);

pub(super) struct PerThread<T>(Box<[CachePadded<T>]>);

impl<T> PerThread<T> {
    pub fn new(make: impl Fn() -> T) -> PerThread<T> {
        PerThread((0..COPIES).map(|_| CachePadded(make())).collect())
    }

    #[inline]
    pub fn own(&self) -> &T {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static INDEX: usize = THREADS.fetch_add(1, Ordering::Relaxed) % COPIES);
        &self.0[INDEX.with(|index| *index)].0
    }

    pub fn all(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|padded| &padded.0)
    }
}
