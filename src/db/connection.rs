//! What the two engines have in common.

use std::time::{Duration, Instant};

use super::pool::Reusable;
use super::{Problem, Rows};
use crate::units::time_left;
use crate::value::{Bytes, Str};
use crate::vm::NativeError;

pub(crate) type Deadline = Option<Instant>;

/// The value of a `$1`.
#[derive(Clone, Debug)]
pub(crate) enum Bound {
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(Str),
    Bytes(Bytes),
}

pub(crate) struct Query<'a> {
    pub sql: &'a str,
    pub values: &'a [Bound],
    pub deadline: Deadline,
    /// Whether the program goes on if it fails, so that a transaction has to stay usable.
    pub is_tried: bool,
}

impl Query<'_> {
    pub fn starts_with(&self, keyword: &str) -> bool {
        words(self.sql).next().is_some_and(|word| word.eq_ignore_ascii_case(keyword))
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Ending {
    Commit,
    Rollback,
}

impl Ending {
    pub fn sql(self) -> &'static str {
        match self {
            Ending::Commit => "COMMIT",
            Ending::Rollback => "ROLLBACK",
        }
    }
}

pub(crate) trait Connection: Send {
    /// Runs one statement, and returns the count of rows that it changed.
    fn run(&mut self, query: &Query<'_>, rows: &mut Rows<'_, '_>) -> Result<u64, NativeError>;

    /// Whether a failed statement has left the transaction as it was before.
    fn is_transaction_usable(&self) -> bool;

    fn begin(&mut self, deadline: Deadline) -> Result<(), Problem>;

    fn end(&mut self, ending: Ending, deadline: Deadline) -> Result<(), Problem>;

    /// Begins a transaction that no other process's migration can run beside.
    fn begin_migration(&mut self) -> Result<(), Problem>;

    /// Runs statements in that transaction. They cannot end it.
    fn run_script(&mut self, sql: &str) -> Result<(), Problem>;

    /// The text in the first column of the first row.
    fn read_text(&mut self, sql: &str) -> Result<Option<String>, Problem>;

    /// Commits, and undoes what the migration, if it `has_run`, did to the connection.
    fn end_migration(&mut self, has_run: bool) -> Result<(), Problem>;

    /// Rolls back whatever is open, and returns whether the connection can be used again.
    fn clean(&mut self) -> bool;

    /// Whether it has survived its time in the pool.
    fn is_alive(&mut self) -> bool {
        true
    }
}

impl Reusable for Box<dyn Connection> {
    fn clean(&mut self) -> bool {
        Connection::clean(&mut **self)
    }

    fn is_alive(&mut self) -> bool {
        Connection::is_alive(&mut **self)
    }
}

/// The time until a deadline in whole milliseconds, rounded up, as both engines take it.
pub(crate) fn millis_until(deadline: Deadline) -> Option<u32> {
    let left = time_left(Some(deadline?)) + Duration::from_millis(1);
    Some(left.as_millis().min(i32::MAX as u128) as u32)
}

/// Whether a statement would open or close a transaction behind the pool's back.
pub(crate) fn steers_transaction(sql: &str, is_open: bool) -> bool {
    let mut words = words(sql);
    let is_one_of =
        |word: &str, names: &[&str]| names.iter().any(|it| it.eq_ignore_ascii_case(word));
    match words.next().unwrap_or_default() {
        word if is_one_of(word, &["savepoint"]) => !is_open,
        word if is_one_of(word, &["rollback"]) => {
            !words.take(2).any(|word| is_one_of(word, &["to"]))
        }
        word => is_one_of(word, &["begin", "start", "commit", "end", "abort", "prepare"]),
    }
}

/// The words that a statement starts with.
fn words(mut sql: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let rest = past_comments(sql);
        let word;
        (word, sql) =
            rest.split_at(rest.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(rest.len()));
        Some(word).filter(|word| !word.is_empty())
    })
}

/// Skips comments, space and empty statements.
pub(crate) fn past_comments(mut sql: &str) -> &str {
    loop {
        sql = sql.trim_start_matches(|c: char| c.is_whitespace() || c == ';');
        let (rest, end) = match sql.split_at_checked(2) {
            Some(("--", rest)) => (rest, "\n"),
            Some(("/*", rest)) => (rest, "*/"),
            _ => return sql,
        };
        sql = rest.split_once(end).map_or("", |(_, after)| after);
    }
}
