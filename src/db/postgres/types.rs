//! What we need to know of PostgreSQL's types: how to read their text.

use postgres_protocol::Oid;

/// Leaves it to the server to infer a parameter's type.
pub(super) const INFERRED: Oid = 0;
pub(super) const BOOL: Oid = 16;
pub(super) const BYTEA: Oid = 17;
pub(super) const INT8: Oid = 20;
pub(super) const FLOAT8: Oid = 701;
pub(super) const NUMERIC: Oid = 1700;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Scalar {
    #[default]
    Text,
    Void,
    Bool,
    Int,
    Float,
    Numeric,
    Json,
    Bytes,
    Date,
    Timestamp,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Type {
    /// For an array, that of its elements.
    pub scalar: Scalar,
    /// The byte that separates the elements, if this is an array.
    pub delimiter: Option<u8>,
    /// Whether it was declared with a size, such as the precision of a `numeric`.
    pub has_modifier: bool,
}

/// The numbers of the built-in types never change. They are in `pg_type.dat`.
pub(super) fn built_in(oid: Oid) -> Option<Scalar> {
    Some(match oid {
        BOOL => Scalar::Bool,
        BYTEA => Scalar::Bytes,
        // And `int2`, `int4` and `oid`.
        INT8 | 21 | 23 | 26 => Scalar::Int,
        FLOAT8 | 700 => Scalar::Float,
        NUMERIC => Scalar::Numeric,
        114 | 3802 => Scalar::Json,
        1082 => Scalar::Date,
        1114 | 1184 => Scalar::Timestamp,
        2278 => Scalar::Void,
        // `name`, `text`, `char`, `varchar` and `uuid` are too common to look up.
        19 | 25 | 1042 | 1043 | 2950 => Scalar::Text,
        _ => return None,
    })
}
