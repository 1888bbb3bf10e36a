//! What each engine provides.

use super::error::Problem;
use super::migrate::Migrator;
use super::query::{Deadline, Found, Query};
use crate::vm::Wait;

pub(crate) type Outcome<T> = Result<T, Problem>;

/// A transaction, unless it is lost.
pub(crate) type Open = Option<Box<dyn Transaction>>;

/// Where a method takes `may_block`, it answers `Wait::Thread` only if that is false.
pub(crate) trait Driver: Send + Sync {
    /// Runs a statement as a transaction of its own. If it fails, it has written nothing.
    fn run(&self, query: Query, may_block: bool) -> Wait<Outcome<Found>>;

    fn begin(&self, deadline: Deadline, may_block: bool) -> Wait<Outcome<Box<dyn Transaction>>>;

    fn migrator(&self) -> Outcome<Box<dyn Migrator>>;
}

/// Dropping it rolls back. One that began on a thread that may block needs that to the end.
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
