//! The connections that are not in use. There are never more in use than there are threads.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};

use super::connection::Connection;
use super::url::Location;
use crate::db::driver::Outcome;
use crate::db::query::Deadline;

const MAX_IDLE: usize = 64;

/// Each idle connection with the thread that used it last. The most recently used is at the end.
type Idle = Vec<(ThreadId, Box<Connection>)>;

pub(super) struct Pool {
    pub location: Location,
    idle: Mutex<Idle>,
}

/// Rolls back and goes back to its pool when it is dropped.
pub(super) struct Lease {
    /// Taken only on drop.
    connection: Option<Box<Connection>>,
    pool: Arc<Pool>,
}

fn this_thread() -> ThreadId {
    thread_local!(static ID: ThreadId = thread::current().id());
    ID.try_with(|id| *id).unwrap_or_else(|_| thread::current().id())
}

impl Pool {
    pub fn new(location: Location) -> Pool {
        Pool { location, idle: Mutex::default() }
    }

    fn idle(&self) -> MutexGuard<'_, Idle> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A thread gets its last connection again if it can, so its pages are in that core's cache.
    fn take(&self) -> Option<Box<Connection>> {
        let (mut idle, own) = (self.idle(), this_thread());
        let at = idle.iter().rposition(|(user, _)| *user == own).or(idle.len().checked_sub(1))?;
        Some(idle.remove(at).1)
    }

    /// Leases an idle connection if there is one, and never opens a new one.
    pub fn lease_idle(self: &Arc<Pool>) -> Option<Lease> {
        Some(Lease { connection: Some(self.take()?), pool: self.clone() })
    }

    pub fn lease(self: &Arc<Pool>, deadline: Deadline) -> Outcome<Lease> {
        let connection =
            self.take().map_or_else(|| Connection::open(&self.location, deadline), Ok)?;
        Ok(Lease { connection: Some(connection), pool: self.clone() })
    }
}

impl Lease {
    pub fn is_from(&self, pool: &Arc<Pool>) -> bool {
        Arc::ptr_eq(&self.pool, pool)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let is_clean = !self.is_in_transaction() || self.steer("ROLLBACK", None).is_ok();
        let mut idle = self.pool.idle();
        if is_clean && idle.len() < MAX_IDLE {
            idle.extend(self.connection.take().map(|connection| (this_thread(), connection)));
        }
    }
}

impl Deref for Lease {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.connection.as_ref().expect("it is there until the drop")
    }
}

impl DerefMut for Lease {
    fn deref_mut(&mut self) -> &mut Connection {
        self.connection.as_mut().expect("it is there until the drop")
    }
}
