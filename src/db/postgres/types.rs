//! What we need to know of PostgreSQL's types: how to read their text.

use std::sync::{Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;
use postgres_protocol::Oid;

use super::wire::Wire;
use crate::db::driver::Outcome;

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
    /// What parts the elements, if it is an array.
    pub delimiter: Option<u8>,
    /// Whether it was declared with a size, such as the precision of a `numeric`.
    pub has_modifier: bool,
}

/// The numbers of the built-in types never change. They are in `pg_type.dat`.
fn built_in(oid: Oid) -> Option<Scalar> {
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

/// The types that were looked up in one database.
#[derive(Default)]
pub(super) struct Catalog(Mutex<HashMap<Oid, Type>>);

impl Catalog {
    fn looked_up(&self) -> MutexGuard<'_, HashMap<Oid, Type>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn known(&self, oid: Oid) -> Option<Type> {
        let built_in = built_in(oid).map(|scalar| Type { scalar, ..Type::default() });
        built_in.or_else(|| self.looked_up().get(&oid).copied())
    }

    /// Follows domains and arrays down to a type that is neither. It does not sync, and so commits
    /// nothing that was sent before.
    pub async fn look_up(&self, oid: Oid, wire: &mut Wire) -> Outcome<Type> {
        if let Some(known) = self.known(oid) {
            return Ok(known);
        }
        let (mut found, mut inner) = (Type::default(), oid);
        while inner != 0 {
            if let Some(scalar) = built_in(inner) {
                found.scalar = scalar;
                break;
            }
            wire.command(&format!(
                "SELECT typbasetype, typtypmod, typinput::text LIKE '%array_in', typelem, typdelim \
                 FROM pg_catalog.pg_type WHERE oid = {inner}"
            ))?;
            let row = wire.rows().await?.concat();
            let [base, modifier, is_array, element, delimiter] = &row[..] else { break };
            found.has_modifier |= modifier != "-1";
            // An array of a domain over an array has those as text.
            let next = if is_array == "t" && found.delimiter.is_none() {
                found.delimiter = delimiter.bytes().next();
                element
            } else {
                base
            };
            inner = next.parse().unwrap_or(0);
        }
        self.looked_up().insert(oid, found);
        Ok(found)
    }
}
