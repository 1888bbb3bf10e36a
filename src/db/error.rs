//! How work with a database fails.

use crate::diagnostic::{clip, count, either, printable};
use crate::isa::failure::FailureKind;
use crate::value::JsonError;

/// Why a [`Database`](super::Database) could not be opened or migrated. It never holds the URL.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct DatabaseError(#[from] pub(super) Problem);

/// The strings in these variants are already cut short and safe to print.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Problem {
    #[error("the database's URL must be `sqlite:PATH` or start with `postgres://`")]
    Scheme,
    #[error("this build of Flint lacks the `{0}` feature")]
    #[cfg(not(all(feature = "sqlite", feature = "postgres")))]
    Feature(&'static str),
    #[error("the PostgreSQL URL is malformed; percent-encode any of `@:/?#%` in a password")]
    Url,
    #[error("the option `{0}` is not supported")]
    Option(String),
    #[error("the option `{0}` must be {1}")]
    OptionValue(&'static str, String),
    #[error("cannot open the database: {0}")]
    Open(String),
    #[error("the connection to the database is lost: {0}")]
    Connection(String),
    #[error("{}", .0.message)]
    Refused(Box<Refusal>),
    #[error("the database did not answer in time")]
    Late,
    #[error("a prepared statement is out of date")]
    Stale,
    #[error("the result is larger than the memory limit")]
    Memory,

    #[error(
        "the SQL must be a string literal of the program that holds a statement; pass values as $1, $2, …"
    )]
    NotLiteral,
    #[error("the SQL holds a NUL character; was part of it saved as UTF-16?")]
    Nul,
    #[error("`COPY` with `stdin` or `stdout` works only in a migration")]
    Copies,
    #[error("the SQL takes {}, found {found}", count(*.wanted, "value"))]
    ValueCount { wanted: usize, found: usize },
    #[error("write the SQL's placeholders as $1, $2, …, not `{0}`")]
    Placeholder(String),
    #[error("SQLite would round the integer {0}; pass it as a str, to a TEXT column")]
    LargeInteger(u64),
    #[error("column \"{0}\" {1}")]
    Column(String, Unreadable),

    #[error("a transaction is already open")]
    InTransaction,
    #[error("no transaction is open")]
    NoTransaction,
    #[error("the transaction is lost; end it with `db.rollback`")]
    Lost,
    #[error("use `db.begin`, `db.commit` and `db.rollback` for transactions")]
    SteersTransaction,

    #[error("migrations/{0} failed: {1}{detail}", detail = .1.detail())]
    Migration(String, Box<Problem>),
    #[error("line {0}: {1}")]
    AtLine(usize, Box<Problem>),
    #[error("it runs in a transaction already, so take out its `BEGIN` and `COMMIT`")]
    ScriptSteers,
    #[error("`\\{0}` is a command of psql, and no SQL")]
    PsqlCommand(String),
    #[error(
        "it leaves rows of \"{0}\" whose foreign key leads nowhere; nothing cascades in a migration"
    )]
    Orphans(String),
    #[error("migrations/{0} was edited after it was applied; undo that, and add a new migration")]
    Edited(String),
    #[error("this part was applied by an earlier start, and was edited since; undo that")]
    StepEdited,
    #[error(
        "a temporary table cannot be in a file that runs in steps; give `CONCURRENTLY` a file of its own"
    )]
    TemporaryInSteps,
    #[error(
        "behind a pooler, a setting cannot reach a statement outside a transaction; take it out, or connect directly"
    )]
    SettingBehindPooler,
}

/// The database's own answer to a statement that it does not run.
#[derive(Clone, Debug)]
pub(crate) struct Refusal {
    pub message: String,
    pub kind: FailureKind,
    /// PostgreSQL's SQLSTATE.
    pub code: [u8; 5],
    /// Further explanation. It may quote stored rows, so it is shown only when a migration fails.
    pub detail: Vec<String>,
    /// Where in the statement it points: in bytes for SQLite, and in characters for PostgreSQL.
    pub offset: Option<usize>,
}

/// Why a column's content cannot become a value.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Unreadable {
    #[error("comes twice, with different values; name one with `AS`")]
    Twice,
    #[error("would lose digits as a number; cast it with `::text`, or with `::float8` to round it")]
    Digits,
    #[error("holds text that is not UTF-8; read it with `CAST(… AS BLOB)`")]
    NotUtf8,
    #[error("is not in the form of its type; cast it with `::text`")]
    Malformed,
    #[error("cannot be read as JSON: {0}; cast it with `::text`")]
    Json(String),
}

/// The column's name is not known here. `Rows::push` fills it in.
impl From<Unreadable> for Problem {
    fn from(reason: Unreadable) -> Problem {
        Problem::Column(String::new(), reason)
    }
}

impl From<JsonError> for Problem {
    fn from(error: JsonError) -> Problem {
        Unreadable::Json(error.to_string()).into()
    }
}

impl Problem {
    /// For an option whose value is none of these.
    pub(super) fn one_of(option: &'static str, values: &[&str]) -> Problem {
        Problem::OptionValue(option, either(values.iter().map(|value| format!("`{value}`"))))
    }

    pub fn kind(&self) -> FailureKind {
        match self {
            Problem::Refused(refusal) => refusal.kind,
            Problem::NotLiteral
            | Problem::Nul
            | Problem::Copies
            | Problem::ValueCount { .. }
            | Problem::Placeholder(_)
            | Problem::LargeInteger(_)
            | Problem::SteersTransaction => FailureKind::Invalid,
            _ => FailureKind::Database,
        }
    }

    pub(super) fn refusal(&self) -> Option<&Refusal> {
        match self {
            Problem::Refused(refusal) => Some(refusal),
            Problem::AtLine(_, problem) => problem.refusal(),
            _ => None,
        }
    }

    /// Whether PostgreSQL refused with one of these codes, or classes of codes.
    pub(super) fn has_code(&self, codes: &[&str]) -> bool {
        self.refusal()
            .is_some_and(|it| codes.iter().any(|code| it.code.starts_with(code.as_bytes())))
    }

    fn detail(&self) -> String {
        self.refusal().iter().flat_map(|it| &it.detail).map(|line| format!("; {line}")).collect()
    }
}

/// An engine's message, which may quote anything that a user stored.
pub(super) fn shown(message: impl ToString) -> String {
    printable(&clip(&message.to_string(), 400))
}
