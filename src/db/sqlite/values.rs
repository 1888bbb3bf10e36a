//! Values and errors, to and from SQLite.

use rusqlite::types::ValueRef;
use rusqlite::{ErrorCode, Statement, ffi};

use crate::db::error::{Problem, Refusal, shown};
use crate::db::query::Bound;
use crate::db::rows::Budget;
use crate::diagnostic::quote;
use crate::isa::failure::FailureKind;
use crate::value::{Json, Node};

/// Binds by the number in each `$1`. SQLite's own numbers follow the order of appearance.
pub(super) fn bind(statement: &mut Statement<'_>, values: &[Bound]) -> Result<(), Problem> {
    let mut wanted = 0;
    for index in 1..=statement.parameter_count() {
        let name = statement.parameter_name(index).unwrap_or("?");
        let number =
            name.strip_prefix('$').and_then(|digits| digits.parse().ok()).filter(|it| *it > 0);
        let number: usize = number.ok_or_else(|| Problem::Placeholder(quote(name)))?;
        wanted = wanted.max(number);
        let value = values.get(number - 1).map_or(Ok(ValueRef::Null), stored_form)?;
        statement.raw_bind_parameter(index, value)?;
    }
    if wanted == values.len() {
        Ok(())
    } else {
        Err(Problem::ValueCount { wanted, found: values.len() })
    }
}

pub(super) fn stored_form(value: &Bound) -> Result<ValueRef<'_>, Problem> {
    Ok(match value {
        Bound::Null => ValueRef::Null,
        Bound::Int(int) => ValueRef::Integer(*int),
        Bound::Float(float) => ValueRef::Real(*float),
        Bound::Text(text) | Bound::Array(text) => ValueRef::Text(text.as_bytes()),
        Bound::Bytes(bytes) => ValueRef::Blob(bytes),
        Bound::Scalar(json) => match json.node() {
            Node::Int(int) => ValueRef::Integer(int),
            Node::Large(int) if int as f64 as u128 == int.into() => ValueRef::Real(int as f64),
            Node::Large(int) => return Err(Problem::LargeInteger(int)),
            Node::Str(text) => ValueRef::Text(text.as_bytes()),
            _ => ValueRef::Integer(json.is_true().into()),
        },
    })
}

#[inline]
pub(super) fn read(
    cell: ValueRef<'_>,
    is_boolean: bool,
    budget: &mut Budget,
) -> Result<Json, Problem> {
    match cell {
        ValueRef::Null => Ok(Json::NULL),
        ValueRef::Integer(int @ (0 | 1)) if is_boolean => Ok((int == 1).into()),
        ValueRef::Integer(int) => Ok(int.into()),
        ValueRef::Real(float) => Ok(float.into()),
        ValueRef::Text(bytes) => budget.text(bytes),
        ValueRef::Blob(bytes) => budget.base64(bytes),
    }
}

pub(super) fn refusal(message: String, kind: FailureKind, offset: Option<usize>) -> Problem {
    Problem::Refused(Refusal { message, kind, code: [0; 5], detail: Vec::new(), offset }.into())
}

impl From<rusqlite::Error> for Problem {
    fn from(error: rusqlite::Error) -> Problem {
        match (error.sqlite_error_code(), &error) {
            (Some(ErrorCode::OperationInterrupted), _) => Problem::Late,
            // We set its limit on a value's length to the run's memory.
            (Some(ErrorCode::TooBig), _) => Problem::Memory,
            (_, rusqlite::Error::SqlInputError { msg, offset, .. }) => {
                refusal(shown(msg), FailureKind::Database, usize::try_from(*offset).ok())
            }
            _ => refusal(shown(&error), kind_of(&error), None),
        }
    }
}

fn kind_of(error: &rusqlite::Error) -> FailureKind {
    /// SQLite has no error code for these. They count as invalid values, as they do on PostgreSQL.
    const WRONG_VALUES: [&str; 3] = ["integer overflow", "malformed JSON", "bad JSON path"];
    let Some(codes) = error.sqlite_error() else { return FailureKind::Database };
    let says = |start| error.to_string().starts_with(start);
    match (codes.code, codes.extended_code.get()) {
        (ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked, _) => FailureKind::Retry,
        (ErrorCode::TypeMismatch, _) | (_, ffi::SQLITE_CONSTRAINT_DATATYPE) => FailureKind::Invalid,
        (
            _,
            ffi::SQLITE_CONSTRAINT_UNIQUE
            | ffi::SQLITE_CONSTRAINT_PRIMARYKEY
            | ffi::SQLITE_CONSTRAINT_ROWID,
        ) => FailureKind::Unique,
        (_, ffi::SQLITE_CONSTRAINT_FOREIGNKEY) => FailureKind::ForeignKey,
        // SQLite carries out `ON DELETE RESTRICT` with a trigger.
        (_, ffi::SQLITE_CONSTRAINT_TRIGGER) if says("FOREIGN KEY") => FailureKind::ForeignKey,
        (_, ffi::SQLITE_CONSTRAINT_NOTNULL) => FailureKind::NotNull,
        (_, ffi::SQLITE_CONSTRAINT_CHECK) => FailureKind::Check,
        (_, ffi::SQLITE_ERROR) if WRONG_VALUES.into_iter().any(says) => FailureKind::Invalid,
        _ => FailureKind::Database,
    }
}
