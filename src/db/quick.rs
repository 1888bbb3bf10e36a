//! Remembers which reads were quick the last time. Only those may run on a server's thread or in a
//! batch, where a slow one would hold up other requests.

use std::sync::{PoisonError, RwLock};

use hashbrown::HashSet;

/// Statements are literals, so only a host that loads many programs comes near this.
const MAX_STATEMENTS: usize = 4096;

#[derive(Default)]
pub(super) struct QuickReads(RwLock<HashSet<Box<str>>>);

impl QuickReads {
    pub fn contains(&self, sql: &str) -> bool {
        self.0.read().unwrap_or_else(PoisonError::into_inner).contains(sql)
    }

    pub fn note(&self, sql: &str, was_quick: bool) {
        if self.contains(sql) == was_quick {
            return;
        }
        let mut known = self.0.write().unwrap_or_else(PoisonError::into_inner);
        if known.len() == MAX_STATEMENTS {
            known.clear();
        }
        if was_quick {
            known.insert(sql.into())
        } else {
            known.remove(sql)
        };
    }
}
