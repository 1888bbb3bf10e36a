//! The connections to one database, which runs take turns with: first come, first served.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::catalog::Catalog;
use super::config::Config;
use super::connect::connect;
use super::session::Session;
use super::wire::Status;
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::query::Deadline;
use crate::net::reactor::Reactor;

/// Small enough for several servers to fit in PostgreSQL's default of 100 connections.
const POOL_SIZE: usize = 16;
/// A connection that has been idle for longer than this is pinged before use. This is also the
/// timeout of the ping.
const TRUSTED_IDLE: Duration = Duration::from_secs(1);

pub(super) struct Pool {
    pub config: Config,
    catalog: Arc<Catalog>,
    permits: Arc<Semaphore>,
    /// The one used last is on top, so a single thread always gets the same.
    #[allow(clippy::vec_box)]
    idle: Mutex<Vec<Box<Session>>>,
}

/// Rolls back and goes back to its pool when it is dropped.
pub(super) struct Lease {
    /// Taken only on drop.
    taken: Option<(Box<Session>, OwnedSemaphorePermit)>,
    pool: Arc<Pool>,
}

impl Pool {
    pub fn new(config: Config) -> Pool {
        let permits = Semaphore::new(POOL_SIZE).into();
        Pool { config, catalog: Arc::default(), permits, idle: Mutex::default() }
    }

    #[allow(clippy::vec_box)]
    fn idle(&self) -> MutexGuard<'_, Vec<Box<Session>>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn lease(self: Arc<Pool>, deadline: Deadline) -> Outcome<Lease> {
        let reactor = Reactor::nearest()?;
        reactor.until(deadline, self.lease_for(reactor)).await.unwrap_or(Err(Problem::Late))
    }

    async fn lease_for(self: Arc<Pool>, reactor: Reactor) -> Outcome<Lease> {
        let permit =
            self.permits.clone().acquire_owned().await.expect("the semaphore is never closed");
        let mut found = self.take_idle(reactor);
        if let Some(session) = &mut found
            && !is_alive(session, reactor).await
        {
            // Whatever broke this connection, such as a restart, has likely broken the idle ones
            // too.
            found = None;
            self.idle().clear();
        }
        let session = match found {
            Some(session) => session,
            None => {
                let opened = Box::pin(connect(&self.config)).await?;
                Session::new(opened, reactor, self.catalog.clone()).into()
            }
        };
        Ok(Lease { taken: Some((session, permit)), pool: self })
    }

    fn take_idle(&self, reactor: Reactor) -> Option<Box<Session>> {
        let mut idle = self.idle();
        let own = idle.iter().rposition(|session| session.reactor == reactor);
        own.or(idle.len().checked_sub(1)).map(|at| idle.remove(at))
    }

    fn take_back(&self, mut session: Box<Session>) {
        if session.wire.is_broken {
            self.idle().clear();
        } else if session.wire.is_settled() && session.wire.status == Status::Idle {
            session.last_used = Instant::now();
            session.wire.shrink();
            self.idle().push(session);
        }
    }
}

async fn is_alive(session: &mut Session, reactor: Reactor) -> bool {
    let is_trusted = !session.wire.has_input() && session.last_used.elapsed() < TRUSTED_IDLE;
    session.move_to(reactor).is_ok()
        && (is_trusted
            || matches!(Box::pin(timeout(TRUSTED_IDLE, session.wire.ask(""))).await, Ok(Ok(_))))
}

impl Lease {
    /// Cancels the statement that the server is still running for a run that has given up, if any.
    pub async fn stop_work(&mut self) {
        if !self.wire.is_settled() && !self.wire.is_broken {
            let (reactor, backend) = (self.reactor, self.backend);
            Box::pin(reactor.until(None, backend.cancel(&self.pool.config))).await;
        }
    }

    /// Does some work on a connection that a run holds, on whichever thread the run now is.
    pub async fn within<T>(
        &mut self,
        deadline: Deadline,
        work: impl AsyncFnOnce(&mut Session) -> Outcome<T>,
    ) -> Outcome<T> {
        let reactor = Reactor::nearest()?;
        let moved_work = async {
            self.move_to(reactor)?;
            work(self).await
        };
        let outcome = reactor.until(deadline, moved_work).await;
        self.stop_work().await;
        outcome.unwrap_or(Err(Problem::Late))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some((mut session, permit)) = self.taken.take() else { return };
        if session.wire.status == Status::Idle || !session.wire.is_settled() {
            return self.pool.take_back(session);
        }
        let pool = self.pool.clone();
        session.reactor.handle().spawn(async move {
            let _ = timeout(TRUSTED_IDLE, session.wire.ask("ROLLBACK")).await;
            pool.take_back(session);
            drop(permit);
        });
    }
}

impl Deref for Lease {
    type Target = Session;

    fn deref(&self) -> &Session {
        &self.taken.as_ref().expect("it is there until the drop").0
    }
}

impl DerefMut for Lease {
    fn deref_mut(&mut self) -> &mut Session {
        &mut self.taken.as_mut().expect("it is there until the drop").0
    }
}
