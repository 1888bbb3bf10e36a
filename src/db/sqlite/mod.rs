//! SQLite.

mod columns;
mod connection;
#[cfg(feature = "cli")]
mod empty;
mod group;
mod math;
mod migrate;
mod pool;
mod queue;
mod raw;
mod url;
mod values;

use std::any::Any;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use connection::{CHANGES_ROWS, Deadlines, changes_rows};
#[cfg(feature = "cli")]
pub(super) use empty::Empty;
use pool::{Lease, Pool};
use queue::{Queue, Served, Turn};
use rusqlite::types::ValueRef;
use url::Location;

use super::driver::{Driver, Ending, Open, Outcome, Place, Transaction};
use super::migrate::Migrator;
use super::query::{Deadline, Found, Query};
use super::quick::QuickReads;
use crate::isa::failure::FailureKind;
use crate::vm::Wait;

/// A read that took no longer than this runs inline the next time: on the thread that serves the
/// request, without a hand-over to a blocking thread.
const QUICK: Duration = Duration::from_micros(500);
/// An inline read is interrupted after this long, and started again on a blocking thread.
const INLINE_TIME: Duration = Duration::from_millis(1);
/// SQLite cannot be interrupted within one instruction, and `LIKE` takes as long as the product of
/// two lengths. So an inline read limits the size of stored values and of parameters.
const INLINE_VALUE_BYTES: usize = 64 << 10;
const INLINE_BOUND_BYTES: usize = 256;

pub(super) struct Sqlite {
    pool: Arc<Pool>,
    writers: Arc<Queue>,
    quick: QuickReads,
}

impl Sqlite {
    /// `rest` is what follows `sqlite:`.
    pub fn at_url(rest: &str) -> Outcome<Sqlite> {
        Location::parse(rest).map(Sqlite::new)
    }

    pub fn in_file(path: &Path) -> Sqlite {
        Sqlite::new(Location::of_file(path))
    }

    fn new(location: Location) -> Sqlite {
        let pool = Pool::new(location).into();
        Sqlite { pool, writers: Arc::default(), quick: QuickReads::default() }
    }

    /// Gives nothing if the query is for another thread, which then also reports any failure.
    fn read_inline(&self, query: &Query, kept: &mut Option<Box<dyn Any + Send>>) -> Option<Found> {
        let is_small = |value| match values::stored_form(value) {
            Ok(ValueRef::Text(bytes) | ValueRef::Blob(bytes)) => bytes.len() <= INLINE_BOUND_BYTES,
            _ => true,
        };
        if !(self.quick.contains(&query.text) && query.values.iter().all(is_small)) {
            return None;
        }
        let (connection, start) = (self.keep_connection(kept)?, Instant::now());
        let deadlines = Deadlines { working: Some(start + INLINE_TIME), waiting: Some(start) };
        let max_length = INLINE_VALUE_BYTES.min(query.memory_limit);
        let found = connection.run_within(query, deadlines, max_length).ok();
        if found.is_none() || start.elapsed() > INLINE_TIME {
            self.quick.note(&query.text, false);
        }
        found
    }

    /// Taking the read lock costs more than most reads do. So a run keeps its connection between
    /// inline reads, and from the second on they share one transaction.
    fn keep_connection<'k>(
        &self,
        kept: &'k mut Option<Box<dyn Any + Send>>,
    ) -> Option<&'k mut Lease> {
        match kept
            .as_ref()
            .and_then(|it| it.downcast_ref::<Lease>())
            .filter(|it| it.is_from(&self.pool))
        {
            Some(lease) if lease.is_in_transaction() => {}
            Some(lease) => lease.steer("BEGIN", None).ok()?,
            None => *kept = Some(Box::new(self.pool.lease_idle()?)),
        }
        kept.as_mut()?.downcast_mut()
    }

    fn run_blocking(&self, query: Query) -> Outcome<Found> {
        let (sql, take_turn) = (query.sql(), || self.writers.take_turn(query.deadline));
        if !sql.starts_with(CHANGES_ROWS) {
            let turn = self.pool.location.is_exclusive.then(take_turn).transpose()?;
            let mut connection = self.pool.lease(query.deadline)?;
            if connection.only_reads(&query)? {
                let (start, found) = (Instant::now(), connection.run(&query)?);
                if turn.is_none() && sql.starts_with(&["select", "with", "values"]) {
                    self.quick.note(&query.text, start.elapsed() < QUICK);
                }
                return Ok(found);
            }
            if !changes_rows(&query) {
                let _turn = turn.is_none().then(take_turn).transpose()?;
                return connection.run(&query);
            }
        }
        match self.writers.wait(Some(query.clone()), query.deadline)? {
            Served::Done(found) => Ok(found),
            Served::Turn(turn) => {
                let mut connection = self.pool.lease(query.deadline)?;
                group::write(&mut connection, &turn, &query)
            }
        }
    }

    fn begin_blocking(&self, deadline: Deadline) -> Outcome<Box<dyn Transaction>> {
        let turn = self.writers.take_turn(deadline)?;
        let connection = self.pool.lease(deadline)?;
        connection.begin(deadline)?;
        Ok(Box::new(OpenTransaction { connection, _turn: turn }))
    }
}

impl Driver for Sqlite {
    fn run(&self, query: Query, place: Place<'_>) -> Wait<Outcome<Found>> {
        match place {
            Place::MayBlock => Wait::Done(self.run_blocking(query)),
            Place::Shared(kept) => {
                self.read_inline(&query, kept).map(Ok).map_or(Wait::Thread, Wait::Done)
            }
        }
    }

    fn begin(&self, deadline: Deadline, may_block: bool) -> Wait<Outcome<Box<dyn Transaction>>> {
        if may_block { Wait::Done(self.begin_blocking(deadline)) } else { Wait::Thread }
    }

    fn migrator(&self) -> Outcome<Box<dyn Migrator>> {
        Ok(Box::new(migrate::Migrating::new(self.pool.clone())?))
    }
}

/// The connection comes first, so that it rolls back before the turn is passed on.
struct OpenTransaction {
    connection: Lease,
    _turn: Turn,
}

impl Transaction for OpenTransaction {
    fn run(mut self: Box<Self>, query: Query) -> Wait<(Outcome<Found>, Open)> {
        let (connection, deadlines) = (&mut self.connection, Deadlines::until(query.deadline));
        let found = if query.failure_is_handled && changes_rows(&query) {
            connection.atomically(|it| it.run_within(&query, deadlines, query.memory_limit))
        } else {
            connection.run(&query)
        };
        // `INSERT OR ROLLBACK` and a full disk, among others, end the transaction.
        let is_lost = !connection.is_in_transaction()
            || found.as_ref().is_err_and(|problem| problem.kind() == FailureKind::Retry);
        Wait::Done((found, if is_lost { None } else { Some(self) }))
    }

    fn end(self: Box<Self>, ending: Ending, deadline: Deadline) -> Wait<Outcome<()>> {
        Wait::Done(self.connection.steer(ending.sql(), deadline))
    }
}
