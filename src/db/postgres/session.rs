//! One connection: what it has prepared, and when its work commits.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use hashbrown::HashMap;
use postgres_protocol::Oid;

use super::answer::Columns;
use super::catalog::Catalog;
use super::connect::Backend;
use super::wire::{Status, Wire};
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::query::{Query, Wanted};
use crate::net::reactor::Reactor;

pub(super) type Statements = HashMap<Box<str>, Arc<Prepared>>;

pub(super) struct Prepared {
    pub name: String,
    /// The types of the parameters as we gave them, and as the server made them.
    pub given: Vec<Oid>,
    pub inferred: Vec<Oid>,
    pub columns: Columns,
    /// Whether its last row was small, and no row can be unreadable. A write that gives one such
    /// row commits at once, which saves a trip.
    pub gives_safe_rows: AtomicBool,
}

pub(super) struct Session {
    pub wire: Wire,
    pub backend: Backend,
    /// The runtime that watches its socket.
    pub reactor: Reactor,
    pub last_used: Instant,
    pub catalog: Arc<Catalog>,
    pub prepared: Statements,
}

impl Session {
    pub fn new(
        (wire, backend): (Wire, Backend),
        reactor: Reactor,
        catalog: Arc<Catalog>,
    ) -> Session {
        Session {
            wire,
            backend,
            reactor,
            last_used: Instant::now(),
            catalog,
            prepared: Statements::default(),
        }
    }

    /// Hands the socket to `reactor`, whose runtime must be the current one.
    pub fn move_to(&mut self, reactor: Reactor) -> Outcome<()> {
        if self.reactor != reactor {
            self.wire.transport.change_runtime()?;
            self.reactor = reactor;
        }
        Ok(())
    }

    /// Whether dates and floats come in the form that we read, with the session as it is.
    pub fn has_usual_output(&self) -> bool {
        self.wire.has_iso_dates && self.backend.has_exact_floats
    }

    /// Sends `Sync` now, which saves a trip, unless that would commit a write whose rows may yet
    /// turn out to be unreadable. Returns whether the statement may write.
    pub fn sync_if_safe(&mut self, query: &Query) -> bool {
        let may_write = !query.sql().only_reads();
        if !may_write || query.wanted == Wanted::Count || self.wire.status != Status::Idle {
            self.wire.sync();
        }
        may_write
    }

    /// Commits what is not yet synced, or after a failure rolls it back.
    pub async fn conclude<T>(&mut self, outcome: Outcome<T>) -> Outcome<T> {
        match outcome {
            Ok(value) => self.wire.settle().await.map(|()| value),
            // The rest of the answer may never come, so we do not wait for it. The pool closes such
            // a connection, which rolls back.
            Err(problem @ (Problem::Memory | Problem::Late | Problem::Connection(_))) => {
                Err(problem)
            }
            Err(problem) => {
                if self.wire.is_unsynced && self.wire.status == Status::Idle {
                    self.wire.command("ROLLBACK")?;
                }
                let _ = self.wire.settle().await;
                Err(problem)
            }
        }
    }
}
