//! What each engine provides.

use std::any::Any;

use super::error::Problem;
use super::migrate::Migrator;
use super::query::{Deadline, Found, Query};
use crate::vm::Wait;

pub(crate) type Outcome<T> = Result<T, Problem>;

/// A transaction, unless it is lost.
pub(crate) type Open = Option<Box<dyn Transaction>>;

/// The thread that a statement is called on.
pub(crate) enum Place<'a> {
    MayBlock,
    /// Others wait for it. What is put in here stays until the run next stops or pauses.
    Shared(&'a mut Option<Box<dyn Any + Send>>),
}

/// A method answers `Wait::Thread` only where it may not block.
pub(crate) trait Driver: Send + Sync {
    /// Runs a statement as a transaction of its own. If it fails, it has written nothing.
    fn run(&self, query: Query, place: Place<'_>) -> Wait<Outcome<Found>>;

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
