//! A database in memory that has a project's tables, for the checker.

use std::time::{Duration, Instant};

use rusqlite::limits::Limit;

use super::connection::{Connection, Deadlines};
use super::url::Location;
use super::values;
use crate::db::driver::Outcome;
use crate::db::query::Bound;
use crate::db::script::Script;
use crate::image::migration::Engine;

/// How long all migrations together may take.
const TIMEOUT: Duration = Duration::from_secs(2);

pub(in crate::db) struct Empty(Box<Connection>);

impl Empty {
    pub fn with<'m>(migrations: impl Iterator<Item = &'m str>) -> Outcome<Empty> {
        let connection = Connection::open(&Location::of_file(":memory:".as_ref()), None)?;
        // Without `ATTACH`, on which `VACUUM INTO` also rests, no statement reaches a file.
        connection.inner.set_limit(Limit::SQLITE_LIMIT_ATTACHED, 0)?;
        connection.set_deadlines(Deadlines::until(Some(Instant::now() + TIMEOUT)));
        for migration in migrations {
            for statement in Script::parse(migration, Engine::Sqlite)?.statements {
                if statement.sql.starts_with(&["create", "alter", "drop"]) {
                    connection.inner.execute_batch(statement.sql.text)?;
                }
            }
        }
        connection.inner.execute_batch(crate::db::ledger::CREATE)?;
        connection.set_deadlines(Deadlines::default());
        Ok(Empty(connection))
    }

    /// Gives the names of its columns.
    pub fn prepare(&self, sql: &str, values: usize) -> Outcome<Vec<String>> {
        let mut statement = self.0.inner.prepare(sql)?;
        values::bind(&mut statement, &vec![Bound::Null; values])?;
        Ok(statement.column_names().map(str::to_owned).collect())
    }
}
