//! The threads that serve connections, one for each core.
//!
//! A connection stays on its thread. Handlers are short or leave by themselves, so there is little
//! to gain from stealing work, and it costs wake-ups and cache misses on every request.

use std::io;
use std::sync::Arc;

use crate::net::reactor::Reactor;

/// Each connection holds a clone of its worker's `Arc`, so the reference count is the worker's
/// load.
pub(super) struct Workers(Vec<Arc<Reactor>>);

impl Workers {
    pub fn start() -> io::Result<Workers> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let start_one = |_| Reactor::start("http").map(Arc::new);
        (0..cores).map(start_one).collect::<io::Result<_>>().map(Workers)
    }

    /// Gives a connection to the worker that has the fewest.
    pub fn spawn(&self, connection: impl Future<Output = ()> + Send + 'static) {
        if let Some(worker) = self.0.iter().min_by_key(|worker| Arc::strong_count(worker)) {
            let seat = worker.clone();
            worker.handle().spawn(async move {
                connection.await;
                drop(seat);
            });
        }
    }
}
