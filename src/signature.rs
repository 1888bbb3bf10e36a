//! What the compiler and the VM both know of a native: how many arguments it takes.

use std::collections::BTreeMap;
use std::fmt;

use crate::diagnostic::count;

/// The natives that a program is checked against, by name.
pub(crate) type Signatures = BTreeMap<String, Arity>;

/// How many arguments a native takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arity {
    pub(crate) min: usize,
    /// `usize::MAX` for any number.
    pub(crate) max: usize,
}

impl Arity {
    /// The fewest.
    pub fn min(self) -> usize {
        self.min
    }

    /// The most, if there is a limit.
    pub fn max(self) -> Option<usize> {
        Some(self.max).filter(|max| *max != usize::MAX)
    }

    pub(crate) const fn exactly(count: usize) -> Arity {
        Arity { min: count, max: count }
    }

    pub(crate) const fn at_least(min: usize) -> Arity {
        Arity { min, max: usize::MAX }
    }

    #[inline(always)]
    pub(crate) fn allows(self, count: usize) -> bool {
        self.min <= count && count <= self.max
    }
}

impl fmt::Display for Arity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.max {
            usize::MAX => write!(f, "at least {}", count(self.min, "argument")),
            max if max == self.min => f.write_str(&count(max, "argument")),
            max => write!(f, "{} to {max} arguments", self.min),
        }
    }
}
