//! A statement with its values and limits, and what comes of it.

use std::time::Instant;

use super::error::Problem;
use super::sql::Sql;
use crate::image::migration::Engine;
use crate::value::{Bytes, Json, Str, Value};

pub(super) type Deadline = Option<Instant>;

/// The value of a `$1`.
#[derive(Clone, Debug)]
pub(crate) enum Bound {
    Null,
    Int(i64),
    Float(f64),
    /// A str, or the text of a JSON object.
    Text(Str),
    Bytes(Bytes),
    /// A JSON boolean, integer or string. In a `jsonb` it has to stay what it is.
    Scalar(Json),
    /// The text of a JSON array.
    Array(Str),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Wanted {
    Count,
    First,
    All,
}

/// What SQLite's `last_insert_rowid()` and `changes()` give. A run takes it along, since its next
/// statement may get another connection.
#[derive(Clone, Copy)]
pub(crate) struct LastWrite {
    pub(super) rowid: i64,
    pub(super) changes: u64,
}

/// It may go to another thread, so all its values are published.
#[derive(Clone)]
pub(crate) struct Query {
    pub text: Str,
    pub engine: Engine,
    pub values: Vec<Bound>,
    pub wanted: Wanted,
    pub deadline: Deadline,
    pub memory_limit: usize,
    /// Whether the program goes on if it fails, so that a transaction has to stay usable.
    pub failure_is_handled: bool,
    pub last_write: Option<LastWrite>,
}

impl Query {
    pub(super) fn sql(&self) -> Sql<'_> {
        Sql { text: &self.text, engine: self.engine }
    }

    pub fn check(&self, is_in_transaction: bool) -> Result<(), Problem> {
        check_text(self.sql(), is_in_transaction)
    }
}

/// Refuses what would leave a connection in a state that its pool does not know of.
pub(super) fn check_text(sql: Sql<'_>, is_in_transaction: bool) -> Result<(), Problem> {
    let first = sql.code().next();
    let starts_with = |keyword| first.is_some_and(|token| token.is(keyword));
    if sql.text.contains('\0') {
        Err(Problem::Nul)
    } else if starts_with("select") {
        Ok(())
    } else if sql.controls_transaction()
        || starts_with("prepare")
        || starts_with("savepoint") && !is_in_transaction
    {
        Err(Problem::SteersTransaction)
    } else if sql.copies("from", "stdin") || sql.copies("to", "stdout") {
        Err(Problem::Copies)
    } else {
        Ok(())
    }
}

/// The result of a query. Nothing else holds any part of it, so it can change threads.
pub(crate) struct Found {
    pub value: Value,
    /// The memory that it takes.
    pub bytes: usize,
    /// Whether the statement may have written. A failed instruction must have changed nothing, so
    /// the native may then no longer fail.
    pub may_have_written: bool,
    pub last_write: Option<LastWrite>,
}
