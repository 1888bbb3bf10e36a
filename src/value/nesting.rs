//! The limit on JSON depth, which is what makes recursion over a value safe.

use super::Json;

pub(crate) const MAX_DEPTH: u8 = 128;

/// Why a JSON value could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum JsonError {
    /// It would be nested more than 128 levels deep.
    #[error("JSON nests deeper than the limit of {MAX_DEPTH} levels")]
    TooDeep,
    /// The text is not JSON. The message names the line and column.
    #[error("invalid JSON: {0}")]
    Syntax(String),
}

/// The depth of a container's deepest children, and how many of them there are.
///
/// With the count, replacing a child needs a look at the others only when the last deep one goes.
#[derive(Clone, Copy, Default)]
pub(super) struct Nesting {
    deepest: u8,
    count: usize,
}

impl Nesting {
    pub fn of<'a>(children: impl Iterator<Item = &'a Json>) -> Nesting {
        let mut nesting = Nesting::default();
        children.for_each(|child| nesting.add(child));
        nesting
    }

    /// The container's own depth.
    #[inline]
    pub fn depth(self) -> u8 {
        self.deepest + 1
    }

    #[inline]
    pub fn add(&mut self, child: &Json) {
        let depth = child.depth();
        if depth > self.deepest {
            *self = Nesting { deepest: depth, count: 1 };
        } else if depth == self.deepest {
            self.count += 1;
        }
    }

    /// Returns whether the children must be counted again.
    #[inline]
    #[must_use]
    pub fn remove(&mut self, child: &Json) -> bool {
        if self.deepest == 0 || child.depth() < self.deepest {
            return false;
        }
        self.count -= 1;
        self.count == 0
    }
}

/// A JSON value that is shallow enough to go into a container.
pub(crate) struct Child(pub(super) Json);

impl Json {
    #[inline]
    pub(crate) fn into_child(self) -> Result<Child, JsonError> {
        if self.depth() < MAX_DEPTH { Ok(Child(self)) } else { Err(JsonError::TooDeep) }
    }
}
