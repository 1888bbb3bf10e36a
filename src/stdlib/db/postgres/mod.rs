//! PostgreSQL.

mod tls;
mod values;

use std::error::Error as _;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use postgres::error::SqlState;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::Type;
use postgres::{Client, Config, Statement};

use super::connection::{Connection, Deadline, Query, millis_until};
use super::database::Connector;
use super::error::shown;
use super::{Problem, Rows};
use crate::vm::NativeError;

/// Several servers then fit in PostgreSQL's default of 100 connections.
const POOL_SIZE: usize = 16;
const CACHED_STATEMENTS: usize = 256;
const CONNECT_PATIENCE: Duration = Duration::from_secs(10);
/// A connection that has been idle for longer is asked whether it still works.
const TRUSTED_IDLE: Duration = Duration::from_secs(1);
/// How far past its deadline a query may run, so that most need no new `statement_timeout`.
const TIMEOUT_SLACK_MILLIS: u32 = 100;
/// The advisory lock that migrations take: "flint" in ASCII.
const MIGRATION_LOCK: u64 = 0x66_6C69_6E74;

struct Postgres {
    /// Taken only on drop.
    client: Option<Client>,
    /// By SQL and by the types of the values.
    statements: HashMap<(String, Vec<Type>), Statement>,
    /// The session's `statement_timeout`, if we know it. 0 is none.
    timeout_millis: Option<u32>,
    in_transaction: bool,
    /// Set while rows are on their way. If we stop reading them, the connection is of no more use.
    is_streaming: bool,
    has_failed: bool,
    last_used: Instant,
}

impl From<postgres::Error> for Problem {
    fn from(error: postgres::Error) -> Problem {
        Problem::Engine(match (error.as_db_error(), error.source()) {
            (Some(refusal), _) => shown(refusal.message()),
            (None, Some(cause)) => shown(format_args!("{error}: {cause}")),
            (None, None) => shown(error),
        })
    }
}

pub(super) fn connector(url: &str) -> Result<Connector, Problem> {
    let (url, tls) = tls::take_options(url)?;
    // The parser's own message could quote a piece of a password.
    let mut config: Config = url.parse().map_err(|_| Problem::Url)?;
    config.ssl_mode(tls.mode);
    if config.get_tcp_user_timeout().is_none() {
        config.tcp_user_timeout(CONNECT_PATIENCE);
    }
    let connect = move |deadline| -> Result<Box<dyn Connection>, Problem> {
        let patience = config.get_connect_timeout().copied().unwrap_or(CONNECT_PATIENCE);
        let left = millis_until(deadline).map(|millis| Duration::from_millis(millis.into()));
        let patience = left.map_or(patience, |left| left.min(patience));
        let (mut config, tls, (sender, outcome)) =
            (config.clone(), tls.connect.clone(), std::sync::mpsc::channel());
        // The client's own timeout ends once TCP is up, and a server may accept and then say nothing.
        std::thread::Builder::new()
            .spawn(move || sender.send(config.connect_timeout(patience).connect(tls)).is_ok())
            .map_err(|error| Problem::Open(shown(error)))?;
        let client = outcome
            .recv_timeout(patience)
            .map_err(|_| Problem::Open("the server does not answer".into()))?;
        Ok(Box::new(Postgres {
            client: Some(client.map_err(|error| Problem::Open(Problem::from(error).to_string()))?),
            statements: HashMap::new(),
            timeout_millis: Some(0),
            in_transaction: false,
            is_streaming: false,
            has_failed: false,
            last_used: Instant::now(),
        }))
    };
    Ok(Connector { connect: Box::new(connect), pool_size: POOL_SIZE })
}

impl Postgres {
    fn client(&mut self) -> &mut Client {
        self.client.as_mut().expect("it is there until the drop")
    }

    /// Has the server end each statement at the deadline.
    fn limit(&mut self, deadline: Deadline) -> Result<(), Problem> {
        let fitting = millis_until(deadline).map_or(0..=0, |it| it..=it + TIMEOUT_SLACK_MILLIS);
        if !self.timeout_millis.is_some_and(|millis| fitting.contains(&millis)) {
            let millis = fitting.start().midpoint(*fitting.end()).min(i32::MAX as u32);
            self.run_script(&format!("SET statement_timeout = {millis}"))?;
            self.timeout_millis = Some(millis);
        }
        Ok(())
    }

    fn statement(&mut self, query: &Query<'_>) -> Result<Statement, postgres::Error> {
        let key =
            (query.sql.to_owned(), query.values.iter().map(values::type_of).collect::<Vec<_>>());
        if let Some(statement) = self.statements.get(&key) {
            return Ok(statement.clone());
        }
        if self.statements.len() == CACHED_STATEMENTS {
            self.statements.clear();
        }
        let statement = self.client().prepare_typed(query.sql, &key.1)?;
        self.statements.insert(key, statement.clone());
        Ok(statement)
    }

    /// The outer error is the server's, and the inner one ours.
    fn stream(
        &mut self,
        query: &Query<'_>,
        rows: &mut Rows<'_, '_>,
    ) -> Result<Result<u64, NativeError>, postgres::Error> {
        let statement = self.statement(query)?;
        let (wanted, found) = (statement.params().len(), query.values.len());
        if wanted != found {
            return Ok(Err(Problem::ValueCount { wanted, found }.into()));
        }
        let mut answer = self.client().query_raw(&statement, query.values)?;
        while let Some(row) = answer.next()? {
            if rows.wants_more()
                && let Err(error) = rows.push((0..row.len()).map(|index| values::read(&row, index)))
            {
                drop(answer);
                self.is_streaming = true;
                return Ok(Err(error));
            }
        }
        Ok(Ok(answer.rows_affected().unwrap_or(0)))
    }
}

impl Connection for Postgres {
    fn run(&mut self, query: &Query<'_>, rows: &mut Rows<'_, '_>) -> Result<u64, NativeError> {
        self.limit(query.deadline)?;
        let mut outcome = self.stream(query, rows);
        // A migration has changed the columns of a cached statement. It has not run.
        if outcome
            .as_ref()
            .is_err_and(|error| error.code() == Some(&SqlState::FEATURE_NOT_SUPPORTED))
        {
            self.statements.clear();
            if !self.in_transaction {
                outcome = self.stream(query, rows);
            }
        }
        self.has_failed |= outcome.is_err();
        outcome.map_err(Problem::from)?
    }

    fn begin(&mut self, _: Deadline) -> Result<(), Problem> {
        self.in_transaction = true;
        self.run_script("BEGIN")
    }

    fn end(&mut self, sql: &str, deadline: Deadline) -> Result<(), Problem> {
        if sql == "COMMIT" {
            self.limit(deadline)?;
        } else {
            // This undoes any `SET` since the `BEGIN` too.
            self.timeout_millis = None;
        }
        self.run_script(sql).map(|()| self.in_transaction = false)
    }

    fn begin_migration(&mut self) -> Result<(), Problem> {
        self.limit(None)?;
        self.begin(None)?;
        self.run_script(&format!("SELECT pg_advisory_xact_lock({MIGRATION_LOCK})"))
    }

    fn run_script(&mut self, sql: &str) -> Result<(), Problem> {
        Ok(self.client().batch_execute(sql).inspect_err(|_| self.has_failed = true)?)
    }

    fn read_text(&mut self, sql: &str) -> Result<Option<String>, Problem> {
        Ok(self.client().query_opt(sql, &[])?.map(|row| row.try_get(0)).transpose()?)
    }

    fn clean(&mut self) -> bool {
        self.last_used = Instant::now();
        let has_failed = std::mem::take(&mut self.has_failed);
        !self.is_streaming
            && (!self.in_transaction || self.end("ROLLBACK", None).is_ok())
            && (!has_failed || self.client().is_valid(TRUSTED_IDLE).is_ok())
    }

    fn is_alive(&mut self) -> bool {
        self.last_used.elapsed() < TRUSTED_IDLE || self.client().is_valid(TRUSTED_IDLE).is_ok()
    }
}

impl Drop for Postgres {
    /// Closing waits for the server, which is not allowed on a thread that runs async code.
    fn drop(&mut self) {
        let (client, is_streaming) = (self.client.take(), self.is_streaming);
        let _ = std::thread::Builder::new().spawn(move || {
            if let Some(client) = client.filter(|_| is_streaming) {
                let _ = tls::unverified().map(|tls| client.cancel_token().cancel_query(tls));
            }
        });
    }
}
