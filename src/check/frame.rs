//! `frame`: an `enter` without its `leave`, or the reverse.

use super::{Finding, Point};
use crate::isa::{Control, FrameChange};

const NAME: &str = "frame";

pub(super) fn check(
    Point { at, instruction, state, function, .. }: Point<'_, '_>,
) -> Option<Finding> {
    let effect = instruction.effect();
    if effect.control == Control::Return && state.has_open_frame() {
        let message = "the function returns with its frame open".into();
        return Some(Finding::new(at, NAME, message, "put `leave` before it"));
    }
    let closes_none =
        effect.frame == Some(FrameChange::Close) && state.has_no_frame() && !function.is_continued;
    let hint = "remove it, or put `enter` at the start of the function";
    closes_none.then(|| Finding::new(at, NAME, "the function has no frame open here".into(), hint))
}
