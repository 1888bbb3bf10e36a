//! Quick reads of several requests, sent together.
//!
//! Most of what such a read costs, here and in the server, is the way there and back. So those that
//! become ready at the same moment share one trip and one read-only transaction. A read can safely
//! be made again, so if anything goes wrong or is slow, each simply runs by itself.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;
use tokio::time::timeout;

use super::parameters::Risk;
use super::pool::{Lease, Pool};
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::query::{Found, Query};
use crate::db::quick::QuickReads;
use crate::net::reactor::Reactor;

/// A read that took no longer than this, with its trip, may join a batch.
const QUICK: Duration = Duration::from_millis(2);
const MAX_MEMBERS: usize = 16;
/// After this long, the members stop waiting for each other.
const BATCH_TIMEOUT: Duration = Duration::from_millis(50);
/// How much longer a slow batch may run before it is cancelled. With `BATCH_TIMEOUT` this stays
/// under a second, after which the server looks for a deadlock and might abort a migration instead
/// of the batch.
const GRACE: Duration = Duration::from_millis(200);

struct Member {
    query: Query,
    reply: oneshot::Sender<Reply>,
}

enum Reply {
    Found(Found),
    /// No other read joined the batch, so the caller gets the connection and runs its read itself.
    Alone(Lease),
}

pub(super) struct Batches {
    pub pool: Arc<Pool>,
    quick: QuickReads,
    /// The batches that can still be joined, at most one for each thread. A batch closes when it is
    /// full or gets its connection.
    gathering: Mutex<Vec<(Reactor, Batch)>>,
}

type Batch = Arc<Mutex<Vec<Member>>>;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Batches {
    pub fn new(pool: Pool) -> Batches {
        Batches { pool: pool.into(), quick: QuickReads::default(), gathering: Mutex::default() }
    }

    /// Runs a statement outside a transaction: with others if it can, and otherwise by itself.
    pub async fn run(self: Arc<Self>, query: Query) -> Outcome<Found> {
        let is_sure = query.values.iter().all(|value| Risk::of(value) < Risk::Change);
        let mut given = None;
        if let Some(reactor) =
            Reactor::own().filter(|_| is_sure && self.quick.contains(&query.text))
        {
            match reactor.until(query.deadline, self.join(reactor, query.clone())).await {
                None => return Err(Problem::Late),
                Some(Ok(Reply::Found(found))) => return Ok(found),
                Some(Ok(Reply::Alone(lease))) => given = Some(lease),
                Some(Err(_)) => {}
            }
        }
        Box::pin(self.run_alone(&query, given)).await
    }

    async fn run_alone(&self, query: &Query, given: Option<Lease>) -> Outcome<Found> {
        let mut lease = match given {
            Some(lease) => lease,
            None => self.pool.clone().lease(query.deadline).await?,
        };
        let start = Instant::now();
        let found = lease.within(query.deadline, async |session| session.run(query).await).await;
        if !found.as_ref().is_ok_and(|found| found.may_have_written) {
            let was_quick = found.is_ok() && start.elapsed() < QUICK && lease.has_usual_output();
            self.quick.note(&query.text, was_quick);
        }
        found
    }

    /// Adds a read to this thread's batch. A new batch is sent by a new task, which runs after the
    /// tasks that are ready now, so their reads can join first.
    fn join(self: &Arc<Self>, reactor: Reactor, query: Query) -> oneshot::Receiver<Reply> {
        let (reply, receiver) = oneshot::channel();
        let mut gathering = lock(&self.gathering);
        let at = gathering.iter().position(|(own, _)| *own == reactor).unwrap_or_else(|| {
            let batch = Batch::default();
            reactor.handle().spawn(self.clone().send(batch.clone()));
            gathering.push((reactor, batch));
            gathering.len() - 1
        });
        let mut members = lock(&gathering[at].1);
        members.push(Member { query, reply });
        if members.len() == MAX_MEMBERS {
            drop(members);
            gathering.swap_remove(at);
        }
        receiver
    }

    async fn send(self: Arc<Self>, batch: Batch) {
        let lease = self.pool.clone().lease(None).await;
        lock(&self.gathering).retain(|(_, other)| !Arc::ptr_eq(other, &batch));
        let members = std::mem::take(&mut *lock(&batch));
        let waiting = members.into_iter().filter(|member| !member.reply.is_closed());
        let (queries, mut replies): (Vec<_>, Vec<_>) =
            waiting.map(|it| (it.query, it.reply)).unzip();
        let Ok(mut lease) = lease else { return };
        if replies.len() <= 1 {
            return drop(replies.pop().map(|reply| reply.send(Reply::Alone(lease))));
        }

        let start = Instant::now();
        let found = {
            let mut work = std::pin::pin!(lease.read_together(&queries));
            let found = timeout(BATCH_TIMEOUT, &mut work).await.ok();
            if found.is_none() || start.elapsed() > QUICK * 2 * queries.len() as u32 {
                queries.iter().for_each(|query| self.quick.note(&query.text, false));
            }
            if found.is_none() {
                replies.clear();
                let _ = timeout(GRACE, work).await;
            }
            found.and_then(Result::ok).unwrap_or_default()
        };
        for (reply, found) in replies.into_iter().zip(found) {
            let _ = reply.send(Reply::Found(found));
        }
        lease.stop_work().await;
    }
}
