//! PostgreSQL.

mod remote;
mod tls;
mod values;

use std::error::Error as _;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use postgres::error::SqlState;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::Type;
use postgres::{Config, Row, Statement};
use remote::Remote;

use super::connection::{Connection, Deadline, Ending, Query, millis_until};
use super::database::Connector;
use super::error::shown;
use super::{Problem, Rows};
use crate::failure::FailureKind;
use crate::vm::{Fault, NativeError};

/// Several servers then fit in PostgreSQL's default of 100 connections.
const POOL_SIZE: usize = 16;
const CACHED_STATEMENTS: usize = 256;
const CONNECT_PATIENCE: Duration = Duration::from_secs(10);
/// A connection that has been idle for longer is asked whether it still works, and has as long to
/// answer.
const TRUSTED_IDLE: Duration = Duration::from_secs(1);
/// How far past its deadline the server may work on a query, so that most need no new
/// `statement_timeout`.
const TIMEOUT_SLACK_MILLIS: u32 = 100;
/// The advisory lock that migrations take: "flint" in ASCII.
const MIGRATION_LOCK: u64 = 0x66_6C69_6E74;

struct Postgres {
    remote: Remote,
    /// By SQL and by the types of the values.
    statements: HashMap<(String, Vec<Type>), Statement>,
    /// The session's `statement_timeout`, if we know it. 0 is none.
    timeout_millis: Option<u32>,
    in_transaction: bool,
    has_failed: bool,
    last_used: Instant,
}

enum Reply {
    Row(Row),
    /// With the count of rows changed.
    Done(Result<u64, postgres::Error>),
}

impl From<postgres::Error> for Problem {
    fn from(error: postgres::Error) -> Problem {
        let kind = error.code().map_or(FailureKind::Database, kind_of);
        let message = match (error.as_db_error(), error.source()) {
            (Some(refusal), _) => shown(refusal.message()),
            (None, Some(cause)) => shown(format_args!("{error}: {cause}")),
            (None, None) => shown(error),
        };
        Problem::Engine(message, kind)
    }
}

fn kind_of(state: &SqlState) -> FailureKind {
    /// The class of the codes for a value that is out of range, malformed or too long.
    const DATA_EXCEPTION: &str = "22";
    match *state {
        SqlState::UNIQUE_VIOLATION => FailureKind::Unique,
        SqlState::FOREIGN_KEY_VIOLATION | SqlState::RESTRICT_VIOLATION => FailureKind::ForeignKey,
        SqlState::NOT_NULL_VIOLATION => FailureKind::NotNull,
        SqlState::CHECK_VIOLATION => FailureKind::Check,
        SqlState::T_R_SERIALIZATION_FAILURE
        | SqlState::T_R_DEADLOCK_DETECTED
        | SqlState::LOCK_NOT_AVAILABLE => FailureKind::Retry,
        SqlState::DATATYPE_MISMATCH => FailureKind::Invalid,
        _ if state.code().starts_with(DATA_EXCEPTION) => FailureKind::Invalid,
        _ => FailureKind::Database,
    }
}

pub(super) fn connector(url: &str) -> Result<Connector, Problem> {
    let (url, tls) = tls::take_options(url)?;
    // The parser's own message could quote a piece of a password.
    let mut config: Config = url.parse().map_err(|_| Problem::Url)?;
    let patience = config.get_connect_timeout().copied().unwrap_or(CONNECT_PATIENCE);
    config.ssl_mode(tls.mode).connect_timeout(patience);
    if config.get_tcp_user_timeout().is_none() {
        config.tcp_user_timeout(CONNECT_PATIENCE);
    }
    let connect = move |deadline: Deadline| -> Result<Box<dyn Connection>, Problem> {
        let latest = Instant::now() + patience.min(Duration::from_secs(3600));
        let deadline = deadline.map_or(latest, |deadline| deadline.min(latest));
        Ok(Box::new(Postgres {
            remote: Remote::connect(config.clone(), tls.connect.clone(), deadline)?,
            statements: HashMap::new(),
            timeout_millis: Some(0),
            in_transaction: false,
            has_failed: false,
            last_used: Instant::now(),
        }))
    };
    Ok(Connector { connect: Box::new(connect), pool_size: POOL_SIZE })
}

impl Postgres {
    fn execute(&mut self, sql: &str, deadline: Deadline) -> Result<(), Problem> {
        let sql = sql.to_owned();
        self.remote
            .ask(deadline, move |client| client.batch_execute(&sql))
            .inspect_err(|_| self.has_failed = true)
    }

    /// Has the server end each statement at the deadline too, and let go of its locks.
    fn limit(&mut self, deadline: Deadline) -> Result<(), Problem> {
        let fitting = millis_until(deadline).map_or(0..=0, |it| it..=it + TIMEOUT_SLACK_MILLIS);
        if !self.timeout_millis.is_some_and(|millis| fitting.contains(&millis)) {
            let millis = fitting.start().midpoint(*fitting.end()).min(i32::MAX as u32);
            self.execute(&format!("SET statement_timeout = {millis}"), deadline)?;
            self.timeout_millis = Some(millis);
        }
        Ok(())
    }

    fn statement(&mut self, query: &Query<'_>) -> Result<Statement, Problem> {
        let key =
            (query.sql.to_owned(), query.values.iter().map(values::type_of).collect::<Vec<_>>());
        if let Some(statement) = self.statements.get(&key) {
            return Ok(statement.clone());
        }
        if self.statements.len() == CACHED_STATEMENTS {
            self.statements.clear();
        }
        let (sql, types) = key.clone();
        let statement =
            self.remote.ask(query.deadline, move |client| client.prepare_typed(&sql, &types))?;
        self.statements.insert(key, statement.clone());
        Ok(statement)
    }

    /// The inner error is the server's answer to the query itself.
    fn stream(
        &mut self,
        query: &Query<'_>,
        rows: &mut Rows<'_, '_>,
    ) -> Result<Result<u64, postgres::Error>, NativeError> {
        let (statement, values) = (self.statement(query)?, query.values.to_vec());
        if statement.params().len() != values.len() {
            return Err(Problem::ValueCount {
                wanted: statement.params().len(),
                found: values.len(),
            }
            .into());
        }
        let most = rows.most();
        let replies = self.remote.start(move |client, sender| {
            let outcome = client.query_raw(&statement, values).and_then(|mut answer| {
                // To the end, where a write commits and may still fail, unless the reader has gone.
                for index in 0.. {
                    let Some(row) = answer.next()? else { break };
                    if index < most && sender.send(Reply::Row(row)).is_err() {
                        break;
                    }
                }
                Ok(answer.rows_affected().unwrap_or(0))
            });
            if sender.send(Reply::Done(outcome)).is_err() {
                let _ = tls::unverified().map(|tls| client.cancel_token().cancel_query(tls));
            }
        });
        let mut unreadable = None;
        loop {
            match remote::receive(&replies, query.deadline)? {
                Reply::Row(_) if unreadable.is_some() => {}
                Reply::Row(row) => match rows.push((0..row.len()).map(|at| values::read(&row, at)))
                {
                    // The program will go on with this connection, so the answer is read to its end.
                    Err(error) if query.is_tried && !matches!(error.fault(), Fault::Memory(_)) => {
                        unreadable = Some(error);
                    }
                    pushed => pushed?,
                },
                Reply::Done(outcome) => {
                    self.remote.is_busy = false;
                    return unreadable.map_or(Ok(outcome), Err);
                }
            }
        }
    }

    fn run_plainly(
        &mut self,
        query: &Query<'_>,
        rows: &mut Rows<'_, '_>,
    ) -> Result<u64, NativeError> {
        let mut outcome = self.stream(query, rows)?;
        // A migration has changed the columns of a cached statement. It has not run.
        if outcome
            .as_ref()
            .is_err_and(|error| error.code() == Some(&SqlState::FEATURE_NOT_SUPPORTED))
        {
            self.statements.clear();
            if !self.in_transaction {
                outcome = self.stream(query, rows)?;
            }
        }
        self.has_failed = outcome.is_err();
        // The server counts the rows of a `SELECT` too.
        Ok(outcome
            .map(|count| if query.starts_with("select") { 0 } else { count })
            .map_err(Problem::from)?)
    }

    fn answers(&mut self) -> bool {
        self.execute("", Some(Instant::now() + TRUSTED_IDLE)).is_ok()
    }
}

impl Connection for Postgres {
    /// Any failure would abort the whole transaction, so a statement that may fail gets a savepoint.
    fn run(&mut self, query: &Query<'_>, rows: &mut Rows<'_, '_>) -> Result<u64, NativeError> {
        self.has_failed = true;
        self.limit(query.deadline)?;
        if !(query.is_tried && self.in_transaction) {
            return self.run_plainly(query, rows);
        }
        self.execute("SAVEPOINT flint_try", query.deadline)?;
        let outcome = self.run_plainly(query, rows);
        // Releasing ours would undo what such a statement did to the program's own savepoints.
        let steers = ["savepoint", "release", "rollback"].iter().any(|it| query.starts_with(it));
        let ending = match outcome {
            Ok(_) if steers => return outcome,
            Ok(_) => "RELEASE flint_try",
            Err(_) if self.remote.is_busy => return outcome,
            Err(_) => "ROLLBACK TO flint_try; RELEASE flint_try",
        };
        let ended = self.execute(ending, query.deadline);
        self.has_failed = ended.is_err();
        outcome.and_then(|count| Ok(ended.map(|()| count)?))
    }

    fn is_transaction_usable(&self) -> bool {
        !self.has_failed
    }

    fn begin(&mut self, deadline: Deadline) -> Result<(), Problem> {
        self.in_transaction = true;
        self.execute("BEGIN", deadline)
    }

    fn end(&mut self, ending: Ending, deadline: Deadline) -> Result<(), Problem> {
        match ending {
            Ending::Commit => self.limit(deadline)?,
            // This undoes any `SET` since the `BEGIN` too.
            Ending::Rollback => self.timeout_millis = None,
        }
        self.execute(ending.sql(), deadline).map(|()| self.in_transaction = false)
    }

    fn begin_migration(&mut self) -> Result<(), Problem> {
        self.limit(None)?;
        self.begin(None)?;
        self.execute(&format!("SELECT pg_advisory_xact_lock({MIGRATION_LOCK})"), None)
    }

    /// Inside `EXECUTE`, the server refuses `BEGIN` and `COMMIT`.
    fn run_script(&mut self, sql: &str) -> Result<(), Problem> {
        let tag = blake3::hash(sql.as_bytes()).to_hex();
        let (outer, inner) = (format!("$a{}$", &tag[..16]), format!("$b{}$", &tag[..16]));
        let block = format!("DO {outer} BEGIN EXECUTE {inner}{sql}\n; SELECT{inner}; END {outer}");
        self.execute(&block, None).map_err(|problem| match problem {
            Problem::Engine(message, _) if message.contains("EXECUTE of transaction") => {
                Problem::ScriptSteers
            }
            other => other,
        })
    }

    fn read_text(&mut self, sql: &str) -> Result<Option<String>, Problem> {
        let sql = sql.to_owned();
        self.remote.ask(None, move |client| {
            client.query_opt(&sql, &[])?.map(|row| row.try_get(0)).transpose()
        })
    }

    fn end_migration(&mut self, _: bool) -> Result<(), Problem> {
        self.end(Ending::Commit, None)?;
        // The output of `pg_dump`, for one, empties the session's search path.
        self.timeout_millis = None;
        self.execute("RESET SESSION AUTHORIZATION; RESET ALL; DISCARD TEMP", None)
    }

    fn clean(&mut self) -> bool {
        self.last_used = Instant::now();
        let (has_failed, patience) =
            (std::mem::take(&mut self.has_failed), Some(self.last_used + TRUSTED_IDLE));
        match self.in_transaction {
            _ if self.remote.is_busy => false,
            true => self.end(Ending::Rollback, patience).is_ok(),
            false => !has_failed || self.answers(),
        }
    }

    fn is_alive(&mut self) -> bool {
        self.last_used.elapsed() < TRUSTED_IDLE || self.answers()
    }
}
