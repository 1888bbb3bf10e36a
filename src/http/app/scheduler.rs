//! Schedules the handlers that run too long, or block, to stay on their connection's thread.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

use crate::http::body::Bodies;
use crate::vm::{BoxFuture, Progress, RuntimeError, Vm};

/// How long a handler may run on its connection's thread. Most finish well within this, and so
/// never pay for a change of thread.
pub(super) const INLINE_TIME: Duration = Duration::from_micros(500);
/// How long a computing handler runs before the next one in line gets its turn.
const TURN: Duration = Duration::from_millis(5);
/// Handlers that may be computing, or in line for it.
const MAX_COMPUTING: usize = 128;
/// The threads for handlers that call blocking natives, and how many handlers may be waiting, for
/// such a thread or for a future.
const BLOCKING_THREADS: usize = 64;
const MAX_BLOCKING: usize = 2048;

struct Queue {
    /// One for each handler that is running or waiting.
    slots: Semaphore,
    /// One for each thread. Tokio's semaphores are first come, first served.
    threads: Arc<Semaphore>,
    turn: Option<Duration>,
}

/// Has two queues, so that handlers that only compute cannot take all the threads from those that
/// wait for a database.
pub(in crate::http) struct Scheduler {
    pub(super) bodies: Bodies,
    /// Takes turns on as many threads as there are cores.
    computing: Queue,
    /// Runs each handler until it ends or is suspended, since it may hold a transaction open.
    blocking: Queue,
}

impl Default for Scheduler {
    fn default() -> Scheduler {
        let queue = |slots, threads, turn| Queue {
            slots: Semaphore::new(slots),
            threads: Semaphore::new(threads).into(),
            turn,
        };
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Scheduler {
            bodies: Bodies::default(),
            computing: queue(MAX_COMPUTING.max(4 * cores), cores, Some(TURN)),
            blocking: queue(MAX_BLOCKING, BLOCKING_THREADS, None),
        }
    }
}

impl Scheduler {
    /// Runs a paused VM to its end. Gives it back without an outcome if too many are waiting.
    pub async fn finish(
        &self,
        mut vm: Box<Vm>,
        progress: Progress,
    ) -> Option<(Box<Vm>, Option<Result<(), RuntimeError>>)> {
        // A handler that has waited may have written to a database, and must not be refused after
        // that. So it keeps its slot in the blocking queue to the end.
        let (mut computing_slot, mut waiting_slot) = (None, None);
        let mut outcome = Ok(progress);
        loop {
            (vm, outcome) = match outcome {
                Ok(Progress::Finished) | Err(_) => return Some((vm, Some(outcome.map(drop)))),
                Ok(Progress::Paused) => {
                    if computing_slot.is_none() && waiting_slot.is_none() {
                        let Ok(slot) = self.computing.slots.try_acquire() else {
                            return Some((vm, None));
                        };
                        computing_slot = Some(slot);
                    }
                    self.computing.take_turn(vm).await?
                }
                Ok(Progress::Blocked) => {
                    if waiting_slot.is_none() {
                        let Ok(slot) = self.blocking.slots.try_acquire() else {
                            return Some((vm, None));
                        };
                        (waiting_slot, computing_slot) = (Some(slot), None);
                    }
                    if vm.awaited().await {
                        let outcome = vm.proceed(Some(Instant::now() + INLINE_TIME));
                        (vm, outcome)
                    } else {
                        self.blocking.take_turn(vm).await?
                    }
                }
            };
        }
    }
}

impl Queue {
    async fn take_turn(
        &self,
        mut vm: Box<Vm>,
    ) -> Option<(Box<Vm>, Result<Progress, RuntimeError>)> {
        let thread = self.threads.clone().acquire_owned().await.ok()?;
        let turn = self.turn;
        let work = move || {
            let outcome = vm.proceed(turn.map(|turn| Instant::now() + turn));
            // Held until here even if the client has gone, as the thread is still busy.
            drop(thread);
            (vm, outcome)
        };
        tokio::task::spawn_blocking(work).await.ok()
    }
}

/// A future that goes on as a task of its own if it is dropped, so that a client that leaves cannot
/// stop a handler between two writes.
pub(in crate::http) struct DetachOnDrop<T: Send + 'static>(Option<BoxFuture<T>>);

impl<T: Send> DetachOnDrop<T> {
    pub fn new(future: impl Future<Output = T> + Send + 'static) -> DetachOnDrop<T> {
        DetachOnDrop(Some(Box::pin(future)))
    }
}

impl<T: Send> Future for DetachOnDrop<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        let output = ready!(self.0.as_mut().expect("it has not ended").as_mut().poll(context));
        self.0 = None;
        Poll::Ready(output)
    }
}

impl<T: Send> Drop for DetachOnDrop<T> {
    fn drop(&mut self) {
        if let Some(rest) = self.0.take().filter(|_| !std::thread::panicking())
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(rest);
        }
    }
}
