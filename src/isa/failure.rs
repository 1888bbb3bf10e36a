//! The kinds of failure that a program can handle.

use std::fmt;

/// What `ntry` gives as the `kind` of a failure. It displays as the program sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FailureKind {
    /// `invalid`: an argument has a wrong type or value.
    Invalid,
    /// `unique`: a row with that key exists.
    Unique,
    /// `foreign_key`: a row refers, or would refer, to one that does not exist.
    ForeignKey,
    /// `not_null`: a column needs a value.
    NotNull,
    /// `check`: a row breaks a `CHECK` constraint.
    Check,
    /// `retry`: the same work may succeed if it is done again.
    Retry,
    /// `database`: any other failure of a database.
    Database,
    /// `network`: another host could not be reached, or broke off.
    Network,
    /// `not_found`: there is no such file.
    NotFound,
    /// `failed`: anything else.
    Failed,
}

impl FailureKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            FailureKind::Invalid => "invalid",
            FailureKind::Unique => "unique",
            FailureKind::ForeignKey => "foreign_key",
            FailureKind::NotNull => "not_null",
            FailureKind::Check => "check",
            FailureKind::Retry => "retry",
            FailureKind::Database => "database",
            FailureKind::Network => "network",
            FailureKind::NotFound => "not_found",
            FailureKind::Failed => "failed",
        }
    }
}

impl fmt::Display for FailureKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
