//! The threads that hash passwords, one for each processor at most.
//!
//! Hashing takes much memory and cannot be stopped. On threads of its own, only so much of it runs
//! at once, and a run can stop waiting at its deadline.

use std::collections::VecDeque;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::Instant;

use crate::units::time_left;

/// With the largest hash that we read, this many take 2 GiB.
const MAX_THREADS: usize = 8;

type Job = dyn Fn() + Send + Sync;

struct Pool {
    /// A job whose run has stopped waiting is gone when its turn comes.
    queue: VecDeque<Weak<Job>>,
    threads: usize,
}

static POOL: Mutex<Pool> = Mutex::new(Pool { queue: VecDeque::new(), threads: 0 });

fn pool() -> MutexGuard<'static, Pool> {
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Gives nothing if the deadline comes first.
pub(super) fn run<T: Send + 'static>(
    deadline: Option<Instant>,
    work: impl Fn() -> T + Send + Sync + 'static,
) -> io::Result<Option<T>> {
    let (sender, outcome) = mpsc::sync_channel(1);
    let job: Arc<Job> = Arc::new(move || {
        let result = catch_unwind(AssertUnwindSafe(&work));
        drop(sender.send(result));
    });
    submit(&job)?;
    match outcome.recv_timeout(time_left(deadline)) {
        Ok(result) => Ok(Some(result.unwrap_or_else(|panic| resume_unwind(panic)))),
        Err(RecvTimeoutError::Timeout | RecvTimeoutError::Disconnected) => Ok(None),
    }
}

fn submit(job: &Arc<Job>) -> io::Result<()> {
    static LIMIT: LazyLock<usize> = LazyLock::new(|| {
        thread::available_parallelism().map_or(1, |count| count.get().min(MAX_THREADS))
    });
    let mut pool = pool();
    if pool.threads < *LIMIT {
        thread::Builder::new().name("password".into()).spawn(work_off)?;
        pool.threads += 1;
    }
    pool.queue.push_back(Arc::downgrade(job));
    Ok(())
}

/// A thread ends when the queue is empty. Starting one costs far less than a hash.
fn work_off() {
    loop {
        let mut pool = pool();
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

    #[test]
    fn only_a_few_jobs_run_at_once_and_all_get_their_turn() {
        static RUNNING: AtomicUsize = AtomicUsize::new(0);
        let job = || {
            let at_once = RUNNING.fetch_add(1, SeqCst) + 1;
            thread::sleep(Duration::from_millis(2));
            RUNNING.fetch_sub(1, SeqCst);
            at_once
        };
        let callers: Vec<_> = (0..40).map(|_| thread::spawn(move || run(None, job))).collect();
        for caller in callers {
            assert!((1..=MAX_THREADS).contains(&caller.join().unwrap().unwrap().unwrap()));
        }
    }
}
