//! The types of values, and sets of them.

use std::fmt;

use super::{Node, Value};

/// The type of a [`Value`]. It displays as `typeof` names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// `int`
    Int,
    /// `float`
    Float,
    /// `str`
    Str,
    /// `json`
    Json,
    /// `bytes`
    Bytes,
}

impl Type {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Type::Int => "int",
            Type::Float => "float",
            Type::Str => "str",
            Type::Json => "json",
            Type::Bytes => "bytes",
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Value {
    /// The value's type.
    #[inline]
    pub fn type_of(&self) -> Type {
        match self {
            Value::Int(_) => Type::Int,
            Value::Float(_) => Type::Float,
            Value::Str(_) => Type::Str,
            Value::Json(_) => Type::Json,
            Value::Bytes(_) => Type::Bytes,
        }
    }
}

/// The types that a value may have, with JSON told apart by its kind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Types(u16);

/// No value at all.
pub(crate) const NONE: Types = Types(0);
pub(crate) const INT: Types = Types(1);
pub(crate) const FLOAT: Types = Types(1 << 1);
pub(crate) const STR: Types = Types(1 << 2);
pub(crate) const NULL: Types = Types(1 << 3);
pub(crate) const BOOL: Types = Types(1 << 4);
/// A JSON number that fits an int.
pub(crate) const JSON_INT: Types = Types(1 << 5);
/// Any other JSON number.
pub(crate) const JSON_FLOAT: Types = Types(1 << 6);
pub(crate) const JSON_STR: Types = Types(1 << 7);
pub(crate) const ARRAY: Types = Types(1 << 8);
pub(crate) const OBJECT: Types = Types(1 << 9);
pub(crate) const BYTES: Types = Types(1 << 10);

pub(crate) const NUMBER: Types = INT.or(FLOAT);
pub(crate) const JSON_NUMBER: Types = JSON_INT.or(JSON_FLOAT);
pub(crate) const CONTAINER: Types = ARRAY.or(OBJECT);
pub(crate) const JSON: Types = NULL.or(BOOL).or(JSON_NUMBER).or(JSON_STR).or(CONTAINER);
/// What can go into JSON.
pub(crate) const STORABLE: Types = NUMBER.or(STR).or(JSON);
pub(crate) const ANY: Types = STORABLE.or(BYTES);
/// What can be hashed or written to a file.
pub(crate) const DATA: Types = STR.or(BYTES);
/// What names a field or an item.
pub(crate) const KEY: Types = STR.or(INT);
/// The types whose values may hold a reference-counted allocation.
pub(crate) const COUNTED: Types = DATA.or(JSON_STR).or(CONTAINER);

impl Types {
    #[inline]
    pub fn of(value: &Value) -> Types {
        match value {
            Value::Int(_) => INT,
            Value::Float(_) => FLOAT,
            Value::Str(_) => STR,
            Value::Bytes(_) => BYTES,
            Value::Json(json) => match json.node() {
                Node::Null => NULL,
                Node::Bool(_) => BOOL,
                Node::Int(_) => JSON_INT,
                Node::Large(_) | Node::Float(_) => JSON_FLOAT,
                Node::Str(_) => JSON_STR,
                Node::Array(_) => ARRAY,
                Node::Object(_) => OBJECT,
            },
        }
    }

    /// The types that a value may have after it passed a check for `wanted`, or `None` if it cannot
    /// pass. This narrows only as far as one test of the value's tag could, so it does not tell the
    /// kinds of JSON apart.
    pub fn confirmed(self, wanted: Types) -> Option<Types> {
        let wanted = if wanted.may_be(JSON) { wanted.or(JSON) } else { wanted };
        let narrowed = Some(self.and(wanted)).filter(|types| *types != NONE)?;
        let has_one_tag = [INT, FLOAT, STR, JSON, BYTES].iter().any(|tag| narrowed.is_within(*tag));
        Some(if has_one_tag { narrowed } else { self })
    }

    pub const fn or(self, other: Types) -> Types {
        Types(self.0 | other.0)
    }

    pub const fn and(self, other: Types) -> Types {
        Types(self.0 & other.0)
    }

    pub const fn without(self, other: Types) -> Types {
        Types(self.0 & !other.0)
    }

    /// Whether a value of these types is sure to have one of the others.
    pub const fn is_within(self, others: Types) -> bool {
        self.0 & !others.0 == 0
    }

    pub const fn may_be(self, others: Types) -> bool {
        self.0 & others.0 != 0
    }
}

/// Such as `int or a JSON array`.
impl fmt::Display for Types {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NAMES: [(Types, &str); 14] = [
            (ANY, "any"),
            (INT, "int"),
            (FLOAT, "float"),
            (STR, "str"),
            (BYTES, "bytes"),
            (JSON, "json"),
            (OBJECT, "JSON object"),
            (ARRAY, "JSON array"),
            (JSON_STR, "JSON string"),
            (JSON_NUMBER, "JSON number"),
            (JSON_INT, "JSON integer"),
            (JSON_FLOAT, "JSON float"),
            (BOOL, "JSON bool"),
            (NULL, "null"),
        ];
        let mut left = *self;
        let names = NAMES.into_iter().filter(|(types, _)| {
            let is_whole = types.is_within(left);
            left = if is_whole { left.without(*types) } else { left };
            is_whole
        });
        f.write_str(&crate::diagnostic::either(names.map(|(_, name)| name.to_owned())))
    }
}
