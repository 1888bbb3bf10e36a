//! How work with a database fails.

use crate::diagnostic::{clip, count, printable};
use crate::failure::FailureKind;
use crate::vm::{Fault, NativeError};

/// Why a [`Database`](super::Database) could not be opened or migrated. It never holds the URL.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct DatabaseError(#[from] pub(crate) Problem);

/// Texts in here are already short, and safe to print.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Problem {
    #[error("the database's URL must be `sqlite:PATH` or start with `postgres://`")]
    Scheme,
    #[error("this build of Flint lacks the `{0}` feature")]
    #[cfg(not(all(feature = "sqlite", feature = "postgres")))]
    Feature(&'static str),
    #[error(
        "the PostgreSQL URL is malformed or has an unknown option; percent-encode any of `@:/?#%` in a password"
    )]
    #[cfg(feature = "postgres")]
    Url,
    #[error("cannot open the database: {0}")]
    Open(String),
    #[error("{0}")]
    Engine(String, FailureKind),
    #[error("no connection came free in time")]
    Busy,

    #[error(
        "the SQL must be a string literal of the program that holds a statement; pass values as $1, $2, …"
    )]
    NotLiteral,
    #[error("the SQL takes {}, found {found}", count(*.wanted, "value"))]
    ValueCount { wanted: usize, found: usize },
    #[error("write the SQL's placeholders as $1, $2, …, not `{0}`")]
    #[cfg(feature = "sqlite")]
    Placeholder(String),
    #[error(
        "column \"{column}\" has the type {kind}, which has no JSON form; convert it to text in the SQL"
    )]
    Column { column: String, kind: String },

    #[error("a transaction is already open")]
    InTransaction,
    #[error("no transaction is open")]
    NoTransaction,
    #[error("the transaction is lost; end it with `db.rollback`")]
    Lost,
    #[error("use `db.begin`, `db.commit` and `db.rollback` for transactions")]
    SteersTransaction,

    #[error("migrations/{0} failed: {1}")]
    Migration(String, Box<Problem>),
    #[error("it runs in a transaction already, so take out its `BEGIN` and `COMMIT`")]
    ScriptSteers,
    #[error(
        "it leaves rows of \"{0}\" whose foreign key leads nowhere; nothing cascades in a migration"
    )]
    #[cfg(feature = "sqlite")]
    Orphans(String),
    #[error("migrations/{0} was edited after it was applied; undo that, and add a new migration")]
    Edited(String),
}

impl Problem {
    pub fn kind(&self) -> FailureKind {
        match self {
            Problem::Engine(_, kind) => *kind,
            Problem::Busy => FailureKind::Retry,
            Problem::NotLiteral | Problem::ValueCount { .. } | Problem::SteersTransaction => {
                FailureKind::Invalid
            }
            #[cfg(feature = "sqlite")]
            Problem::Placeholder(_) => FailureKind::Invalid,
            _ => FailureKind::Database,
        }
    }

    /// The problem that a native's error holds, if it is one.
    pub fn within(error: &NativeError) -> Option<&Problem> {
        if let Fault::Native(error) = error.fault() { error.downcast_ref() } else { None }
    }
}

/// An engine's message, which may quote anything that a user stored.
pub(crate) fn shown(message: impl ToString) -> String {
    printable(&clip(&message.to_string(), 400))
}
