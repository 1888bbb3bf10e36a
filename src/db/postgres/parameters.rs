//! Values, as the parameters of a statement.
//!
//! Most values are encoded the same way whatever type the statement expects. But a JSON string is
//! its text in a `text` and keeps its quotes in a `jsonb`, and a float on its way to a `numeric`
//! would be cut to fifteen digits. For such values, we first ask the server which type it expects.

use std::borrow::Cow;

use postgres_protocol::Oid;

use super::types::{BOOL, BYTEA, FLOAT8, INFERRED, INT8, NUMERIC, Scalar, Type};
use crate::db::query::Bound;
use crate::value::{Json, Node};

pub(super) struct Parameter<'a> {
    pub oid: Oid,
    pub content: Content<'a>,
}

pub(super) enum Content<'a> {
    Null,
    /// The binary form of a `bigint` or a `double precision`.
    Word(u64),
    Bytes(&'a [u8]),
    Text(Cow<'a, str>),
}

/// What can go wrong if a value is sent in its usual form where the server expects another type.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Risk {
    None,
    /// The server refuses the statement.
    Refusal,
    /// The value changes, and nobody is told.
    Change,
}

impl Risk {
    pub fn of(value: &Bound) -> Risk {
        match value {
            Bound::Null | Bound::Int(_) | Bound::Text(_) | Bound::Bytes(_) => Risk::None,
            Bound::Scalar(json) if json.as_str().is_none() => Risk::Refusal,
            Bound::Float(_) | Bound::Scalar(_) | Bound::Array(_) => Risk::Change,
        }
    }
}

impl<'a> Parameter<'a> {
    /// The form that a value has when the expected type is unknown. Text is sent without a type,
    /// like a quoted literal, so the server can take it as a date or a `jsonb`.
    pub fn usual(value: &'a Bound) -> Parameter<'a> {
        let (oid, content) = match value {
            Bound::Null => (INFERRED, Content::Null),
            Bound::Int(int) => (INT8, Content::Word(int.cast_unsigned())),
            Bound::Float(float) if is_long(*float) => {
                (NUMERIC, Content::Text(Json::from(*float).to_string().into()))
            }
            Bound::Float(float) => (FLOAT8, Content::Word(float.to_bits())),
            Bound::Text(text) | Bound::Array(text) => {
                (INFERRED, Content::Text(text.as_str().into()))
            }
            Bound::Bytes(bytes) => (BYTEA, Content::Bytes(bytes)),
            Bound::Scalar(json) => match json.node() {
                Node::Int(int) => (INT8, Content::Word(int.cast_unsigned())),
                Node::Large(int) => (NUMERIC, Content::Text(int.to_string().into())),
                Node::Str(text) => (INFERRED, Content::Text(text.as_str().into())),
                _ => (BOOL, Content::Bytes(if json.is_true() { &[1] } else { &[0] })),
            },
        };
        Parameter { oid, content }
    }

    /// The form for a parameter of the type `place`, or `None` if the usual form will do.
    pub fn fitted(value: &Bound, oid: Oid, place: Type) -> Option<Parameter<'a>> {
        let text = match (value, place.scalar, place.delimiter) {
            (Bound::Scalar(json), Scalar::Json, None) => json.to_string(),
            (Bound::Float(float), Scalar::Json, None) if float.is_finite() => {
                Json::from(*float).to_string()
            }
            (Bound::Float(float), Scalar::Numeric, None) if float.is_finite() => float.to_string(),
            (Bound::Float(float), Scalar::Float, None) => {
                return Some(Parameter { oid: FLOAT8, content: Content::Word(float.to_bits()) });
            }
            (Bound::Array(text), scalar, Some(delimiter)) => {
                array_literal(text.parse::<Json>().ok()?.items()?, scalar, delimiter.into())
            }
            _ => return None,
        };
        Some(Parameter { oid, content: Content::Text(text.into()) })
    }
}

/// Whether a float has more than the fifteen digits that the server keeps when it casts one to
/// `numeric`. Such a float is sent as a `numeric`, which converts to either type without loss.
fn is_long(float: f64) -> bool {
    float.is_finite() && format!("{float:.14e}").parse() != Ok(float)
}

fn array_literal(items: &[Json], scalar: Scalar, delimiter: char) -> String {
    let quoted = |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
    let element = |item: &Json| match item.node() {
        Node::Null => "NULL".to_owned(),
        Node::Array(inner) if scalar != Scalar::Json => {
            array_literal(inner.items(), scalar, delimiter)
        }
        Node::Str(text) if scalar != Scalar::Json => quoted(text),
        _ => quoted(&item.to_string()),
    };
    format!("{{{}}}", items.iter().map(element).collect::<Vec<_>>().join(&delimiter.to_string()))
}
