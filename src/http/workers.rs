//! The threads that serve connections, one for each core.
//!
//! A connection stays on its thread. Handlers are short or leave by themselves, so there is little
//! to gain from stealing work, and it costs wake-ups and cache misses on every request.

use std::io;
use std::sync::Arc;

use tokio::runtime::{Builder, Handle, Runtime};

pub(super) fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

/// They last as long as the process. Each connection holds a clone of its worker's `Arc`.
pub(super) struct Workers(Vec<Arc<Handle>>);

impl Workers {
    pub fn start() -> io::Result<Workers> {
        let start_one = |_| {
            let runtime = runtime()?;
            let handle = Arc::new(runtime.handle().clone());
            let work = move || runtime.block_on(std::future::pending::<()>());
            std::thread::Builder::new().name("http".into()).spawn(work).map(|_| handle)
        };
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        (0..cores).map(start_one).collect::<io::Result<_>>().map(Workers)
    }

    /// Gives a connection to the worker that has the fewest.
    pub fn spawn(&self, connection: impl Future<Output = ()> + Send + 'static) {
        if let Some(worker) = self.0.iter().min_by_key(|worker| Arc::strong_count(worker)) {
            let seat = worker.clone();
            worker.spawn(async move {
                connection.await;
                drop(seat);
            });
        }
    }
}
