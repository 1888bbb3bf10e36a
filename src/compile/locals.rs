//! The names of locals, from an `enter` to the next global label.

use super::forms::Locals;

/// At run time only the newest frame can be reached. This follows `enter` and `leave` down the
/// text, so that a name never quietly stands for a slot of another frame.
#[derive(Default)]
pub(super) struct Frames<'a> {
    /// Every name so far, with its slot.
    pub names: Locals<'a>,
    /// The frames that no `leave` has closed, innermost last.
    open: Vec<Locals<'a>>,
    /// Whether the last of them is certain to be the newest. After a `leave` it is not: that may
    /// have been one of a function's several ways out.
    is_certain: bool,
}

impl<'a> Frames<'a> {
    pub fn enter(&mut self, frame: Locals<'a>) {
        self.names.extend(&frame);
        self.open.push(frame);
        self.is_certain = true;
    }

    pub fn leave(&mut self) {
        self.open.pop();
        self.names.extend(self.open.last().into_iter().flatten());
        self.is_certain = false;
    }

    /// Whether a later `enter` has put this local out of reach.
    pub fn hides(&self, name: &str) -> bool {
        self.is_certain && self.open.last().is_some_and(|newest| !newest.contains_key(name))
    }

    pub fn is_empty(&self) -> bool {
        self.names.is_empty() && self.open.is_empty()
    }
}
