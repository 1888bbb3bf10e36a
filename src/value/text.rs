//! Shared strings.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;

use triomphe::Arc;

/// Shared, immutable text. It dereferences to `str`.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Str(Arc<String>);

impl Str {
    /// What a string costs beyond its bytes: the shared header and the allocator's share.
    pub(crate) const OVERHEAD: usize = 64;

    /// The text.
    #[inline]
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The bytes that appending `extra` more would newly occupy.
    #[inline]
    pub(crate) fn append_cost(&self, extra: usize) -> usize {
        if self.0.is_unique() { extra } else { Str::OVERHEAD + self.len() + extra }
    }

    /// Appends in place if nobody else holds the string, and to a copy otherwise.
    #[inline]
    pub(crate) fn append(&mut self, tail: &str) {
        match Arc::get_mut(&mut self.0) {
            Some(text) => text.push_str(tail),
            None => *self = Str::from([self.as_str(), tail].concat()),
        }
    }

    pub(crate) fn insert(&mut self, at: usize, piece: &str) {
        Arc::make_mut(&mut self.0).insert_str(at, piece);
    }

    /// Whether the two share their text.
    #[inline]
    pub(crate) fn is_same(&self, other: &Str) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Names the allocation, if another value may hold it too.
    pub(super) fn shared_identity(&self) -> Option<usize> {
        super::census::shared_identity(&self.0)
    }
}

impl Deref for Str {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        self.as_str()
    }
}

impl AsRef<str> for Str {
    fn as_ref(&self) -> &str {
        self
    }
}

impl Borrow<str> for Str {
    fn borrow(&self) -> &str {
        self
    }
}

impl From<String> for Str {
    #[inline]
    fn from(text: String) -> Str {
        Str(Arc::new(text))
    }
}

impl From<&str> for Str {
    #[inline]
    fn from(text: &str) -> Str {
        Str::from(text.to_owned())
    }
}

impl fmt::Display for Str {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl fmt::Debug for Str {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}
