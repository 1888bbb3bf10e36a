//! Asks a database what its own types are made of.

use super::types::{Type, built_in};
use super::wire::Wire;
use crate::db::driver::Outcome;
use hashbrown::HashMap;
use postgres_protocol::Oid;
use std::sync::{Mutex, MutexGuard, PoisonError};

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
            // Only the outermost array is parsed. If its elements are a domain over another array,
            // they are read as text.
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
