//! What each engine provides.

use std::any::Any;

use super::error::Problem;
use super::migrate::Migrator;
use super::query::{Deadline, Found, Query};
use crate::vm::Wait;

pub(crate) type Outcome<T> = Result<T, Problem>;

/// The transaction after a statement, or `None` if the statement's failure ended it.
pub(crate) type Open = Option<Box<dyn Transaction>>;

/// The thread that a statement is called on.
pub(crate) enum Place<'a> {
    MayBlock,
    /// A thread that serves other connections too, and so must not block. A driver may keep a
    /// connection in this slot until the run next stops or pauses.
    Shared(&'a mut Option<Box<dyn Any + Send>>),
}

/// A database engine. Where a method would have to block but may not, it returns `Wait::Thread`,
/// and is called again on a thread that may.
pub(crate) trait Driver: Send + Sync {
    /// Runs a statement as a transaction of its own. If it fails, it has written nothing.
    fn run(&self, query: Query, place: Place<'_>) -> Wait<Outcome<Found>>;

    fn begin(&self, deadline: Deadline, may_block: bool) -> Wait<Outcome<Box<dyn Transaction>>>;

    fn migrator(&self) -> Outcome<Box<dyn Migrator>>;
}

/// Dropping a transaction rolls it back. One that began on a thread that may block must run all its
/// statements on such threads.
pub(crate) trait Transaction: Send {
    fn run(self: Box<Self>, query: Query) -> Wait<(Outcome<Found>, Open)>;

    fn end(self: Box<Self>, ending: Ending, deadline: Deadline) -> Wait<Outcome<()>>;
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Commit,
    Rollback,
}

impl Ending {
    pub(super) fn sql(self) -> &'static str {
        match self {
            Ending::Commit => "COMMIT",
            Ending::Rollback => "ROLLBACK",
        }
    }
}
