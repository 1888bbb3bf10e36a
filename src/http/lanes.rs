//! Where a handler goes on when it may not stay on its connection's thread.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

use crate::vm::{Progress, RuntimeError, Vm};

/// How long a computing handler runs before the next one in line gets its turn.
const TURN: Duration = Duration::from_millis(5);
/// Handlers that may be computing, or in line for it.
const MAX_COMPUTING: usize = 128;
/// Threads for handlers that call blocking natives, and the handlers that may hold or await one.
const BLOCKING_THREADS: usize = 64;
const MAX_BLOCKING: usize = 2048;

struct Lane {
    /// One for each handler that is running or waiting.
    seats: Semaphore,
    /// One for each thread. Tokio's semaphores are first come, first served.
    threads: Arc<Semaphore>,
    turn: Option<Duration>,
}

/// Two lanes, so that handlers that spin cannot keep those that wait for a database from a thread.
pub(super) struct Lanes {
    /// Takes turns on as many threads as there are cores.
    computing: Lane,
    /// Runs each handler to its end, since it may hold a transaction open.
    blocking: Lane,
}

impl Default for Lanes {
    fn default() -> Lanes {
        let lane = |seats, threads, turn| Lane {
            seats: Semaphore::new(seats),
            threads: Semaphore::new(threads).into(),
            turn,
        };
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Lanes {
            computing: lane(MAX_COMPUTING.max(4 * cores), cores, Some(TURN)),
            blocking: lane(MAX_BLOCKING, BLOCKING_THREADS, None),
        }
    }
}

impl Lanes {
    /// Runs a paused VM to its end. Gives nothing if too many are waiting.
    pub async fn finish(
        &self,
        mut vm: Box<Vm>,
        progress: Progress,
    ) -> Option<(Box<Vm>, Result<(), RuntimeError>)> {
        let mut outcome = Ok(progress);
        for (lane, reason) in
            [(&self.computing, Progress::Paused), (&self.blocking, Progress::Blocked)]
        {
            let belongs =
                |outcome: &Result<Progress, RuntimeError>| outcome.as_ref().ok() == Some(&reason);
            if belongs(&outcome) {
                let _seat = lane.seats.try_acquire().ok()?;
                while belongs(&outcome) {
                    (vm, outcome) = lane.take_turn(vm).await?;
                }
            }
        }
        Some((vm, outcome.map(drop)))
    }
}

impl Lane {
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
