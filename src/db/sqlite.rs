//! SQLite.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::limits::Limit;
use rusqlite::types::ValueRef;
use rusqlite::{ErrorCode, OpenFlags, OptionalExtension, Statement, ffi};

use super::connection::{Bound, Connection, Deadline, Ending, Query, millis_until};
use super::database::Connector;
use super::error::shown;
use super::pool::{Lease, Pool, Reusable};
use super::rows::Cell;
use super::{Problem, Rows};
use crate::diagnostic::quote;
use crate::failure::FailureKind;
use crate::value::Json;
use crate::vm::NativeError;

/// As many as the server has threads that may wait, so a read never queues behind writers.
const POOL_SIZE: usize = 64;
const CACHED_STATEMENTS: usize = 128;
/// SQLite's own instructions between two looks at the clock.
const STEPS_PER_CHECK: i32 = 10_000;
const OPEN_PATIENCE: Duration = Duration::from_secs(10);

/// The right to write. SQLite has writers sleep and try again, which is slow and lets one starve,
/// so those of one process queue for this first.
struct Turn;

impl Reusable for Turn {
    fn clean(&mut self) -> bool {
        true
    }

    fn is_alive(&mut self) -> bool {
        true
    }
}

struct Sqlite {
    connection: rusqlite::Connection,
    turns: Arc<Pool<Turn>>,
    turn: Option<Lease<Turn>>,
    is_migrating: bool,
}

impl From<rusqlite::Error> for Problem {
    fn from(error: rusqlite::Error) -> Problem {
        let kind = kind_of(&error);
        match error {
            rusqlite::Error::SqlInputError { msg, .. } => Problem::Engine(shown(msg), kind),
            _ => Problem::Engine(shown(error), kind),
        }
    }
}

fn kind_of(error: &rusqlite::Error) -> FailureKind {
    let Some(codes) = error.sqlite_error() else { return FailureKind::Database };
    match (codes.code, codes.extended_code.get()) {
        (ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked, _) => FailureKind::Retry,
        (ErrorCode::TypeMismatch, _) | (_, ffi::SQLITE_CONSTRAINT_DATATYPE) => FailureKind::Invalid,
        (
            _,
            ffi::SQLITE_CONSTRAINT_UNIQUE
            | ffi::SQLITE_CONSTRAINT_PRIMARYKEY
            | ffi::SQLITE_CONSTRAINT_ROWID,
        ) => FailureKind::Unique,
        (_, ffi::SQLITE_CONSTRAINT_FOREIGNKEY) => FailureKind::ForeignKey,
        // SQLite carries out `ON DELETE RESTRICT` with a trigger.
        (_, ffi::SQLITE_CONSTRAINT_TRIGGER) if error.to_string().starts_with("FOREIGN KEY") => {
            FailureKind::ForeignKey
        }
        (_, ffi::SQLITE_CONSTRAINT_NOTNULL) => FailureKind::NotNull,
        (_, ffi::SQLITE_CONSTRAINT_CHECK) => FailureKind::Check,
        _ => FailureKind::Database,
    }
}

/// `place` is what follows `sqlite:`.
pub(super) fn connector(place: &str) -> Connector {
    let path = PathBuf::from(place.strip_prefix("//").unwrap_or(place));
    // Each connection to memory would be a database of its own.
    let pool_size = if path == Path::new(":memory:") { 1 } else { POOL_SIZE };
    let turns = Pool::new(1);
    let connect = move |deadline| -> Result<Box<dyn Connection>, Problem> {
        let connection = open(&path, deadline).map_err(|error| {
            Problem::Open(format!("{}: {}", shown(path.display()), Problem::from(error)))
        })?;
        Ok(Box::new(Sqlite { connection, turns: turns.clone(), turn: None, is_migrating: false }))
    };
    Connector { connect: Box::new(connect), pool_size }
}

fn open(path: &Path, deadline: Deadline) -> rusqlite::Result<rusqlite::Connection> {
    let flags = OpenFlags::default() - OpenFlags::SQLITE_OPEN_URI;
    let connection = rusqlite::Connection::open_with_flags(path, flags)?;
    connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
    let give_up = deadline.unwrap_or_else(|| Instant::now() + OPEN_PATIENCE);
    loop {
        match connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON",
        ) {
            // When two processes switch a new file to WAL, SQLite refuses one without waiting.
            Err(error)
                if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                    && Instant::now() < give_up =>
            {
                std::thread::sleep(Duration::from_millis(5));
            }
            outcome => return outcome.map(|()| connection),
        }
    }
}

/// Makes both waiting and working end at the deadline.
fn limit(connection: &mut rusqlite::Connection, deadline: Deadline) -> Result<(), Problem> {
    let is_late = deadline.map(|deadline| move || deadline <= Instant::now());
    connection.progress_handler(STEPS_PER_CHECK, is_late)?;
    limit_waiting(connection, deadline)
}

/// SQLite takes a duration, so this has to follow any wait of our own.
fn limit_waiting(connection: &rusqlite::Connection, deadline: Deadline) -> Result<(), Problem> {
    let millis = millis_until(deadline).unwrap_or(i32::MAX as u32);
    Ok(connection.busy_timeout(Duration::from_millis(millis.into()))?)
}

fn limit_length(connection: &rusqlite::Connection, bytes: usize) -> Result<(), Problem> {
    Ok(connection
        .set_limit(Limit::SQLITE_LIMIT_LENGTH, bytes.try_into().unwrap_or(i32::MAX))
        .map(drop)?)
}

/// Binds by the number in each `$1`. SQLite's own numbers follow the order of appearance.
fn bind(statement: &mut Statement<'_>, values: &[Bound]) -> Result<(), Problem> {
    let mut wanted = 0;
    for index in 1..=statement.parameter_count() {
        let name = statement.parameter_name(index).unwrap_or("?");
        let number =
            name.strip_prefix('$').and_then(|digits| digits.parse().ok()).filter(|it| *it > 0);
        let number: usize = number.ok_or_else(|| Problem::Placeholder(quote(name)))?;
        wanted = wanted.max(number);
        let value = match values.get(number - 1) {
            None | Some(Bound::Null) => ValueRef::Null,
            Some(Bound::Bool(bool)) => ValueRef::Integer((*bool).into()),
            Some(Bound::Int(int)) => ValueRef::Integer(*int),
            Some(Bound::Float(float)) => ValueRef::Real(*float),
            Some(Bound::Text(text)) => ValueRef::Text(text.as_bytes()),
            Some(Bound::Bytes(bytes)) => ValueRef::Blob(bytes),
        };
        statement.raw_bind_parameter(index, value)?;
    }
    if wanted == values.len() {
        Ok(())
    } else {
        Err(Problem::ValueCount { wanted, found: values.len() })
    }
}

fn read<'r>(
    row: &'r rusqlite::Row<'_>,
    index: usize,
    is_boolean: bool,
) -> Result<(&'r str, Cell<'r>), Problem> {
    let name = row.as_ref().column_name(index)?;
    let cell = match row.get_ref(index)? {
        ValueRef::Null => Cell::Plain(Json::NULL),
        ValueRef::Integer(int @ (0 | 1)) if is_boolean => Cell::Plain((int == 1).into()),
        ValueRef::Integer(int) => Cell::Plain(int.into()),
        ValueRef::Real(float) => Cell::Plain(float.into()),
        ValueRef::Text(bytes) => Cell::Text(String::from_utf8_lossy(bytes)),
        ValueRef::Blob(_) => {
            return Err(Problem::Column { column: quote(name), kind: "BLOB".into() });
        }
    };
    Ok((name, cell))
}

/// Which columns were declared as booleans. They read as they would on PostgreSQL.
fn booleans(statement: &Statement<'_>) -> Vec<bool> {
    let is_boolean =
        |kind: &str| ["boolean", "bool"].iter().any(|it| it.eq_ignore_ascii_case(kind));
    statement.columns().map(|column| column.decl_type().is_some_and(is_boolean)).collect()
}

impl Sqlite {
    fn run_plainly(
        &mut self,
        query: &Query<'_>,
        rows: &mut Rows<'_, '_>,
    ) -> Result<u64, NativeError> {
        limit(&mut self.connection, query.deadline)?;
        // SQLite builds each value whole before we can count it.
        limit_length(&self.connection, rows.memory_limit())?;
        let mut statement = self.connection.prepare_cached(query.sql).map_err(Problem::from)?;
        bind(&mut statement, query.values)?;
        let writes = !statement.readonly();
        if writes && self.turn.is_none() {
            self.turn = Some(self.turns.lease(query.deadline, || Ok(Turn))?);
            limit_waiting(&self.connection, query.deadline)?;
        }
        let changes_before = self.connection.total_changes();
        let (mut found, mut kinds) = (statement.raw_query(), None);
        for count in 0.. {
            // A write must run to its end, where it commits and may still fail.
            let row = if writes || count < rows.most() || rows.most() == 0 {
                found.next()
            } else {
                Ok(None)
            };
            let Some(row) = row.map_err(Problem::from)? else { break };
            if count < rows.most() {
                let kinds = kinds.get_or_insert_with(|| booleans(row.as_ref()));
                rows.push(kinds.iter().enumerate().map(|(index, it)| read(row, index, *it)))?;
            }
        }
        // `changes` is that of the last statement that could change rows.
        Ok(if self.connection.total_changes() == changes_before {
            0
        } else {
            self.connection.changes()
        })
    }
}

impl Connection for Sqlite {
    /// A write can fail and keep some of its changes, or fail only as its rows are read. So one that
    /// may fail gets a savepoint.
    fn run(&mut self, query: &Query<'_>, rows: &mut Rows<'_, '_>) -> Result<u64, NativeError> {
        let may_write = ["insert", "replace", "update", "delete", "with"];
        if !(query.is_tried && may_write.iter().any(|keyword| query.starts_with(keyword))) {
            return self.run_plainly(query, rows);
        }
        limit(&mut self.connection, query.deadline)?;
        self.connection.execute_batch("SAVEPOINT flint_try").map_err(Problem::from)?;
        let outcome = self.run_plainly(query, rows).and_then(|changed| {
            self.connection.execute_batch("RELEASE flint_try").map_err(Problem::from)?;
            Ok(changed)
        });
        if outcome.is_err() && !self.connection.is_autocommit() {
            limit(&mut self.connection, None)?;
            let undo = "ROLLBACK TO flint_try; RELEASE flint_try";
            self.connection
                .execute_batch(undo)
                .or_else(|_| self.connection.execute_batch("ROLLBACK"))
                .map_err(Problem::from)?;
        }
        outcome
    }

    /// `INSERT OR ROLLBACK` and a full disk, among others, end it.
    fn is_transaction_usable(&self) -> bool {
        !self.connection.is_autocommit()
    }

    fn begin(&mut self, deadline: Deadline) -> Result<(), Problem> {
        self.turn = Some(self.turns.lease(deadline, || Ok(Turn))?);
        limit(&mut self.connection, deadline)?;
        // A transaction that read first could not wait for its turn to write.
        Ok(self.connection.execute_batch("BEGIN IMMEDIATE")?)
    }

    fn end(&mut self, ending: Ending, deadline: Deadline) -> Result<(), Problem> {
        limit(&mut self.connection, deadline)?;
        if !self.connection.is_autocommit() {
            self.connection.execute_batch(ending.sql())?;
        }
        self.turn = None;
        Ok(())
    }

    /// A column is changed by copying its table and dropping the old one. With foreign keys on, that
    /// would delete the rows that refer to it, and a transaction cannot turn them off.
    fn begin_migration(&mut self) -> Result<(), Problem> {
        self.is_migrating = true;
        limit_length(&self.connection, usize::MAX)?;
        self.connection.execute_batch("PRAGMA foreign_keys = OFF")?;
        self.begin(None)
    }

    fn run_script(&mut self, sql: &str) -> Result<(), Problem> {
        let judge = |context: AuthContext<'_>| match context.action {
            AuthAction::Transaction { .. } => Authorization::Deny,
            _ => Authorization::Allow,
        };
        self.connection.authorizer(Some(judge))?;
        let outcome = self.connection.execute_batch(sql);
        self.connection.authorizer(None::<fn(AuthContext<'_>) -> Authorization>)?;
        outcome.map_err(|error| match error.sqlite_error_code() {
            Some(ErrorCode::AuthorizationForStatementDenied) => Problem::ScriptSteers,
            _ => error.into(),
        })
    }

    fn read_text(&mut self, sql: &str) -> Result<Option<String>, Problem> {
        Ok(self.connection.query_row(sql, [], |row| row.get(0)).optional()?)
    }

    fn end_migration(&mut self, has_run: bool) -> Result<(), Problem> {
        if has_run && let Some(table) = self.read_text("PRAGMA foreign_key_check")? {
            return Err(Problem::Orphans(quote(&table)));
        }
        self.end(Ending::Commit, None)?;
        self.connection.execute_batch("PRAGMA foreign_keys = ON")?;
        self.is_migrating = false;
        Ok(())
    }

    fn clean(&mut self) -> bool {
        !self.is_migrating && (self.turn.is_none() || self.end(Ending::Rollback, None).is_ok())
    }
}
