//! The tokio runtimes that watch our own sockets and timers.
//!
//! A server thread uses its own runtime, so an answer from a database wakes no other thread. All
//! other threads share one in the background: a script has no runtime, and a host's may lack an I/O
//! driver, or end while a connection is still in its pool.

use std::cell::Cell;
use std::io;
use std::pin::pin;
use std::sync::{Mutex, PoisonError};
use std::task::Poll;
use std::time::Instant;

use tokio::runtime::{Builder, Handle, Runtime};

/// A runtime with a thread of its own. It lasts as long as the process.
#[derive(Clone, Copy)]
pub(crate) struct Reactor(&'static Handle);

thread_local!(static OWN: Cell<Option<Reactor>> = const { Cell::new(None) });

pub(crate) fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

impl Reactor {
    pub fn start(name: &str) -> io::Result<Reactor> {
        let runtime = runtime()?;
        let reactor = Reactor(Box::leak(Box::new(runtime.handle().clone())));
        std::thread::Builder::new().name(name.into()).spawn(move || {
            OWN.set(Some(reactor));
            runtime.block_on(std::future::pending::<()>());
        })?;
        Ok(reactor)
    }

    /// The reactor that runs on the current thread, if any.
    pub fn own() -> Option<Reactor> {
        OWN.get()
    }

    /// This thread's own, or else the one in the background.
    pub fn nearest() -> io::Result<Reactor> {
        static BACKGROUND: Mutex<Option<Reactor>> = Mutex::new(None);
        if let Some(own) = OWN.get() {
            return Ok(own);
        }
        let mut background = BACKGROUND.lock().unwrap_or_else(PoisonError::into_inner);
        let reactor = background.map_or_else(|| Reactor::start("sockets"), Ok)?;
        Ok(*background.insert(reactor))
    }

    pub fn handle(self) -> &'static Handle {
        self.0
    }

    /// Awaits work that uses this runtime's sockets and timers, on any thread. Gives nothing if the
    /// deadline comes first.
    pub async fn until<F: Future>(self, deadline: Option<Instant>, work: F) -> Option<F::Output> {
        let (mut work, mut timer) = (pin!(work), pin!(None));
        std::future::poll_fn(|context| {
            let _entered = (OWN.get() != Some(self)).then(|| self.0.enter());
            if let Poll::Ready(output) = work.as_mut().poll(context) {
                return Poll::Ready(Some(output));
            }
            if let Some(deadline) = deadline.filter(|_| timer.is_none()) {
                timer.set(Some(tokio::time::sleep_until(deadline.into())));
            }
            timer.as_mut().as_pin_mut().map_or(Poll::Pending, |it| it.poll(context).map(|()| None))
        })
        .await
    }
}

impl PartialEq for Reactor {
    fn eq(&self, other: &Reactor) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

/// Lets the other connections of this thread have a turn, if it has any.
pub(crate) async fn give_way() {
    if OWN.get().is_some() {
        tokio::task::yield_now().await;
    }
}
