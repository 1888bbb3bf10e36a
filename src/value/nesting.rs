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

/// Below this many children, counting them again is quick, and a table would outweigh them.
const TABLE_FROM: usize = 256;

/// The depth of a container's deepest children, and how many of them there are.
///
/// With the count, replacing a child needs a look at the others only when the last deep one goes.
/// A large container keeps a table from that look on, so it never needs another.
#[derive(Clone, Default)]
pub(super) struct Nesting {
    deepest: u8,
    count: usize,
    /// How many children have each depth. Scalars, at 0, are not counted.
    table: Option<Box<[usize; MAX_DEPTH as usize]>>,
}

impl Nesting {
    pub fn of<'a>(length: usize, children: impl Iterator<Item = &'a Json>) -> Nesting {
        let table = (length >= TABLE_FROM).then(|| Box::new([0; MAX_DEPTH as usize]));
        let mut nesting = Nesting { table, ..Nesting::default() };
        children.for_each(|child| nesting.add(child));
        nesting
    }

    /// The container's own depth.
    #[inline]
    pub fn depth(&self) -> u8 {
        self.deepest + 1
    }

    #[inline]
    pub fn add(&mut self, child: &Json) {
        let depth = child.depth();
        if depth == 0 {
            return;
        }
        if let Some(table) = &mut self.table {
            table[usize::from(depth)] += 1;
        }
        if depth > self.deepest {
            (self.deepest, self.count) = (depth, 1);
        } else if depth == self.deepest {
            self.count += 1;
        }
    }

    /// Returns whether the children must be counted again.
    #[inline]
    #[must_use]
    pub fn remove(&mut self, child: &Json) -> bool {
        let depth = child.depth();
        if depth == 0 {
            return false;
        }
        self.count -= usize::from(depth == self.deepest);
        let Some(table) = &mut self.table else { return self.count == 0 };
        table[usize::from(depth)] -= 1;
        while self.count == 0 && self.deepest > 0 {
            self.deepest -= 1;
            self.count = table[usize::from(self.deepest)];
        }
        false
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::Array;

    #[test]
    fn a_large_array_is_counted_again_only_once() {
        let nested = |depth| (0..depth).fold(Json::NULL, |inner, _| Json::array([inner]).unwrap());
        let mut array = Array::default();
        let mut looked_at = array.set(999, Child(Json::NULL));
        for step in 0..500_usize {
            let depth = [0, 127, 0, 3, 1, 0, 0, 3, 0, 0, 0][step % 11];
            looked_at += array.set(step % 3, Child(nested(depth)));
            let deepest = array.items().iter().map(Json::depth).max().unwrap();
            assert_eq!(array.nesting.depth(), deepest + 1);
        }
        assert_eq!(looked_at, 1000);
    }
}
