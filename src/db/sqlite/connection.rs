//! One connection, and the statements that run on it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rusqlite::functions::FunctionFlags;
use rusqlite::limits::Limit;
use rusqlite::{ErrorCode, OpenFlags};

use super::columns::{CACHED_STATEMENTS, Columns, KnownColumns};
use super::url::Location;
use super::{math, raw, values};
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::query::{Deadline, Found, LastWrite, Query, Wanted};
use crate::db::rows::Rows;
use crate::units::time_left;

/// SQLite's own instructions between two looks at the clock.
const STEPS_PER_CHECK: i32 = 250;
/// The longest sleep before another process's lock is tried again.
const MAX_SLEEP: Duration = Duration::from_millis(20);
const OPEN_TIMEOUT: Duration = Duration::from_secs(10);
/// What a statement that changes rows starts with. So can one that starts with `WITH`.
pub(super) const CHANGES_ROWS: &[&str] = &["insert", "replace", "update", "delete"];

/// What SQLite's callbacks know of the statement that is running.
#[derive(Clone, Copy, Default)]
pub(super) struct Deadlines {
    /// When to interrupt it.
    pub working: Deadline,
    /// When to give up on another process's lock.
    pub waiting: Deadline,
}

impl Deadlines {
    pub fn until(deadline: Deadline) -> Deadlines {
        Deadlines { working: deadline, waiting: deadline }
    }
}

#[derive(Default)]
struct Callbacks {
    deadlines: Deadlines,
    /// The run's count from its last write, which may have been on another connection, and this
    /// connection's `total_changes`. `changes()` gives that count until the total moves.
    changes: Option<(u64, u64)>,
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<Callbacks>>);

impl Shared {
    fn get(&self) -> MutexGuard<'_, Callbacks> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Connection {
    pub inner: rusqlite::Connection,
    shared: Shared,
    columns: KnownColumns,
}

impl Connection {
    pub fn open(location: &Location, deadline: Deadline) -> Outcome<Box<Connection>> {
        let deadline = deadline.or_else(|| Some(Instant::now() + OPEN_TIMEOUT));
        Connection::set_up(location, deadline).map(Box::new).map_err(|error| {
            let reason =
                error.sqlite_error().map_or_else(|| error.to_string(), ToString::to_string);
            Problem::Open(format!("{}: {}", location.shown, crate::db::error::shown(reason)))
        })
    }

    fn set_up(location: &Location, deadline: Deadline) -> rusqlite::Result<Connection> {
        let mut inner =
            rusqlite::Connection::open_with_flags(&location.name, OpenFlags::default())?;
        inner.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
        math::install(&inner)?;
        let (shared, flags) = (Shared::default(), FunctionFlags::SQLITE_INNOCUOUS);
        let (watched, counted) = (shared.clone(), shared.clone());
        let is_late = move || time_left(watched.get().deadlines.working).is_zero();
        inner.progress_handler(STEPS_PER_CHECK, Some(is_late))?;
        inner.create_scalar_function(
            "changes",
            0,
            FunctionFlags::default() | flags,
            move |call| {
                let (own, total) = raw::change_counts(call)?;
                let of_the_run = counted.get().changes.filter(|(_, before)| *before == total);
                Ok(of_the_run.map_or(own, |(changes, _)| changes).cast_signed())
            },
        )?;

        let mut connection = Connection { inner, shared, columns: KnownColumns::default() };
        connection.handle_locks()?;
        connection.set_deadlines(Deadlines { working: None, waiting: deadline });
        connection.inner.execute_batch("PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON")?;
        // Switching to WAL fails if the file is read-only or in use, and it then keeps its mode.
        // Each new connection tries again, and once one succeeds the others switch by themselves.
        let waiting = Some(Instant::now() + 5 * MAX_SLEEP);
        connection.set_deadlines(Deadlines { working: None, waiting });
        let stays = [ErrorCode::DatabaseBusy, ErrorCode::ReadOnly, ErrorCode::CannotOpen].map(Some);
        match connection.inner.execute_batch("PRAGMA journal_mode = WAL") {
            Err(error) if !stays.contains(&error.sqlite_error_code()) => Err(error),
            _ => Ok(connection),
        }
    }

    fn handle_locks(&mut self) -> rusqlite::Result<()> {
        let shared = self.shared.clone();
        self.inner.busy_handler(Some(move |tries: i32| {
            let left = time_left(shared.get().deadlines.waiting);
            let sleep = Duration::from_micros(250 << tries.clamp(0, 10)).min(MAX_SLEEP);
            std::thread::sleep(sleep.min(left));
            !left.is_zero()
        }))
    }

    pub fn set_deadlines(&self, deadlines: Deadlines) {
        *self.shared.get() = Callbacks { deadlines, changes: None };
    }

    pub fn is_in_transaction(&self) -> bool {
        !self.inner.is_autocommit()
    }

    /// Runs a statement that begins or ends a transaction or a savepoint. It is never interrupted,
    /// since that could be reported after it had taken effect.
    pub fn steer(&self, sql: &str, deadline: Deadline) -> Outcome<()> {
        self.set_deadlines(Deadlines { working: None, waiting: deadline });
        Ok(self.inner.prepare_cached(sql)?.raw_execute().map(drop)?)
    }

    /// Takes the write lock at once. A transaction that has already read cannot wait for that lock,
    /// and would fail if another writer held it.
    pub fn begin(&self, deadline: Deadline) -> Outcome<()> {
        self.steer("BEGIN IMMEDIATE", deadline)
    }

    pub fn only_reads(&self, query: &Query) -> Outcome<bool> {
        self.set_deadlines(Deadlines::until(query.deadline));
        Ok(self.inner.prepare_cached(&query.text)?.readonly())
    }

    /// Runs a statement within its own limits.
    pub fn run(&mut self, query: &Query) -> Outcome<Found> {
        let found = self.run_within(query, Deadlines::until(query.deadline), query.memory_limit);
        // `PRAGMA busy_timeout` replaces our busy handler with one that ignores the deadline.
        if query.sql().starts_with(&["pragma"]) {
            self.handle_locks()?;
        }
        found
    }

    /// `max_length` bounds each value, since SQLite builds it whole before we can count it.
    pub fn run_within(
        &mut self,
        query: &Query,
        deadlines: Deadlines,
        max_length: usize,
    ) -> Outcome<Found> {
        let connection = &self.inner;
        let total_before = connection.total_changes();
        let changes = query.last_write.map(|last| (last.changes, total_before));
        *self.shared.get() = Callbacks { deadlines, changes };
        query.last_write.inspect(|last| raw::set_last_insert_rowid(connection, last.rowid));
        connection
            .set_limit(Limit::SQLITE_LIMIT_LENGTH, max_length.try_into().unwrap_or(i32::MAX))?;

        let mut statement = connection.prepare_cached(&query.text)?;
        self.columns.notice(&query.text, &statement);
        values::bind(&mut statement, &query.values)?;
        let writes = !statement.readonly();
        let (mut answer, mut rows) = (statement.raw_query(), Rows::new(query));
        let mut row = answer.next()?;
        if let Some(first) = row.filter(|_| rows.wants_more()) {
            // The columns are looked up after the first step, which is when SQLite notices a new
            // schema.
            let Columns { shape, booleans, .. } = self.columns.of(&query.text, first.as_ref());
            while let Some(cells) = row {
                rows.push(shape, |at, budget| {
                    values::read(cells.get_ref(at)?, booleans[at], budget)
                })?;
                if !rows.wants_more() {
                    break;
                }
                row = answer.next()?;
            }
        }
        // A write must run to its end, where it may still fail.
        if writes || query.wanted == Wanted::Count {
            while answer.next()?.is_some() {}
        }
        if !writes {
            return Ok(rows.finish(0));
        }
        // `changes()` keeps the count of the last statement that could change rows. If the total
        // has not moved, that may be an earlier statement's.
        let changes =
            if connection.total_changes() == total_before { 0 } else { connection.changes() };
        let last_write = changes_rows(query)
            .then(|| LastWrite { rowid: connection.last_insert_rowid(), changes });
        Ok(Found { may_have_written: true, last_write, ..rows.finish(changes) })
    }

    /// Inside a transaction, undoes `work` if it fails. A write can fail and keep some of its
    /// changes, or fail only as its rows are read.
    pub fn atomically(
        &mut self,
        work: impl FnOnce(&mut Connection) -> Outcome<Found>,
    ) -> Outcome<Found> {
        self.steer("SAVEPOINT flint_try", None)?;
        let outcome = work(self);
        if self.is_in_transaction() {
            let undone = outcome
                .as_ref()
                .map_or_else(|_| self.steer("ROLLBACK TO flint_try", None), |_| Ok(()));
            if let Err(problem) = undone.and_then(|()| self.steer("RELEASE flint_try", None)) {
                return self.steer("ROLLBACK", None).and(Err(problem));
            }
        }
        outcome
    }
}

/// Given a statement that writes, whether it changes rows and not, say, the schema.
pub(super) fn changes_rows(query: &Query) -> bool {
    query.sql().starts_with(CHANGES_ROWS) || query.sql().starts_with(&["with"])
}
