//! Natives that wait, and choose for themselves how.
//!
//! A server's thread must not stand still. So such a native may suspend the run, and leave a future
//! for the server to await. The run then goes on at the same instruction, and the native, called
//! anew, finds the future's output. Where nobody awaits anything, the thread simply blocks.

use std::any::Any;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Instant;

use super::Vm;
use super::call::Call;
use super::error::NativeError;
use super::host::{BoxFuture, Suspended};
use crate::units::time_left;

/// What it takes to get a native's outcome.
pub(crate) enum Wait<T> {
    Done(T),
    /// The future must have no effect before it is polled, and must keep to the run's deadline.
    Future(BoxFuture<T>),
    /// Nothing has happened yet, and the native wants to be called where it may block.
    Thread,
}

/// The output of a suspended native's future, held until the native is called again.
struct Awaited(Box<dyn Any + Send>);

impl Call<'_> {
    /// Gives the outcome of the work that `start` begins. A native that calls this must pass any
    /// error on, and must do nothing before it that could not be done twice.
    #[inline]
    pub(crate) fn wait<T: Send + 'static>(
        &mut self,
        start: impl FnOnce(&mut Self) -> Result<Wait<T>, NativeError>,
    ) -> Result<T, NativeError> {
        if let Some(Awaited(output)) = self.take_held() {
            return Ok(*output
                .downcast()
                .expect("the native that suspended the run is called next"));
        }
        let future = match start(self)? {
            Wait::Done(outcome) => return Ok(outcome),
            Wait::Future(future) if !self.may_suspend() => return Ok(block_on(future)),
            Wait::Future(future) => Some(erased(future)),
            Wait::Thread => None,
        };
        self.hold(Suspended(future));
        Err("the run is suspended".into())
    }
}

impl Call<'_> {
    /// As [`Call::wait`], for a future that does not watch the deadline itself. The future is
    /// dropped when the deadline passes.
    pub(crate) fn wait_for<F: Future<Output: Send + 'static> + Send + 'static>(
        &mut self,
        start: impl FnOnce() -> Result<F, NativeError>,
    ) -> Result<F::Output, NativeError> {
        let output = self.wait(|call| match start()? {
            #[cfg(feature = "http")]
            future if call.may_suspend() => {
                let reactor = crate::net::reactor::Reactor::nearest()?;
                Ok(Wait::Future(Box::pin(reactor.until(call.deadline(), future))))
            }
            future => Ok(Wait::Done(block_until(call.deadline(), future))),
        })?;
        output.ok_or_else(|| self.timed_out())
    }
}

fn erased<T: Send + 'static>(future: BoxFuture<T>) -> BoxFuture<Box<dyn Any + Send>> {
    Box::pin(async { Box::new(future.await) as Box<dyn Any + Send> })
}

impl Vm {
    /// Lets natives suspend the next run. [`Vm::awaited`] must then follow each `Blocked`.
    pub(crate) fn allow_suspension(&mut self) {
        self.host.may_suspend = true;
    }

    /// Awaits the future of a run that is `Blocked`. Returns `false` if there is no future, because
    /// the native needs a thread on which it may block.
    pub(crate) async fn awaited(&mut self) -> bool {
        let Some(Suspended(Some(future))) = self.host.held.take() else { return false };
        let output = future.await;
        self.host.held.set(Awaited(output));
        true
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Runs a future to its end on this thread.
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    block_until(None, future).expect("there is no deadline")
}

fn block_until<F: Future>(deadline: Option<Instant>, future: F) -> Option<F::Output> {
    // Inside a host's task, tokio would otherwise make us yield to a runtime that we are blocking.
    #[cfg(any(feature = "http", feature = "postgres"))]
    let future = tokio::task::unconstrained(future);
    let (mut future, waker) = (pin!(future), Waker::from(Arc::new(Unpark(thread::current()))));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return Some(output),
            Poll::Pending => {
                thread::park_timeout(Some(time_left(deadline)).filter(|it| !it.is_zero())?)
            }
        }
    }
}
