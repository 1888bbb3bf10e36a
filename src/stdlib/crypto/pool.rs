//! The threads that hash passwords, one for each processor at most.
//!
//! Hashing takes much memory and cannot be stopped. On threads of its own, only so much of it runs
//! at once, a run can stop waiting at its deadline, and a flood of logins takes no other thread.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Poll, Waker};
use std::thread;

use crate::isa::failure::FailureKind;
use crate::vm::{NativeError, Overloaded};

/// With the largest hash that we read, this many take 2 GiB.
const MAX_THREADS: usize = 8;
/// How many jobs may wait for each thread. More would not get their turn within a request's usual
/// time.
const MAX_WAITING: usize = 128;

type Job = dyn Fn() + Send + Sync;

struct Pool {
    /// The references are weak, so a job is skipped if its run has stopped waiting for it.
    queue: VecDeque<Weak<Job>>,
    threads: usize,
}

static POOL: Mutex<Pool> = Mutex::new(Pool { queue: VecDeque::new(), threads: 0 });

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A future of some work's result.
pub(super) struct Ticket<T> {
    _job: Arc<Job>,
    slot: Arc<Mutex<(Option<thread::Result<T>>, Waker)>>,
}

impl<T> Future for Ticket<T> {
    type Output = T;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        let mut slot = lock(&self.slot);
        slot.1.clone_from(context.waker());
        slot.0
            .take()
            .map_or(Poll::Pending, |it| it.unwrap_or_else(|panic| resume_unwind(panic)).into())
    }
}

pub(super) fn submit<T: Send + 'static>(
    work: impl Fn() -> T + Send + Sync + 'static,
) -> Result<Ticket<T>, NativeError> {
    static LIMIT: LazyLock<usize> = LazyLock::new(|| {
        thread::available_parallelism().map_or(1, |count| count.get().min(MAX_THREADS))
    });
    let slot = Arc::new(Mutex::new((None, Waker::noop().clone())));
    let reply = slot.clone();
    let job: Arc<Job> = Arc::new(move || {
        let result = catch_unwind(AssertUnwindSafe(&work));
        let mut slot = lock(&reply);
        slot.0 = Some(result);
        slot.1.wake_by_ref();
    });
    let mut pool = lock(&POOL);
    if pool.queue.len() >= MAX_WAITING * *LIMIT {
        return Err(NativeError::from(Overloaded).with_kind(FailureKind::Retry));
    }
    if pool.threads < *LIMIT {
        thread::Builder::new().name("password".into()).spawn(drain_queue)?;
        pool.threads += 1;
    }
    pool.queue.push_back(Arc::downgrade(&job));
    Ok(Ticket { _job: job, slot })
}

/// A thread ends when the queue is empty. Starting one costs far less than a hash.
fn drain_queue() {
    loop {
        let mut pool = lock(&POOL);
        let Some(job) = pool.queue.pop_front() else { return pool.threads -= 1 };
        drop(pool);
        job.upgrade().inspect(|job| job());
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    use std::time::Duration;

    use super::*;
    use crate::vm::block_on;

    #[test]
    fn only_a_few_jobs_run_at_once_and_all_get_their_turn() {
        static RUNNING: AtomicUsize = AtomicUsize::new(0);
        let job = || {
            let at_once = RUNNING.fetch_add(1, SeqCst) + 1;
            thread::sleep(Duration::from_millis(2));
            RUNNING.fetch_sub(1, SeqCst);
            at_once
        };
        for ticket in Vec::from_iter((0..40).map(|_| submit(job).unwrap())) {
            assert!((1..=MAX_THREADS).contains(&block_on(ticket)));
        }
    }
}
