//! `frame`: an `enter` without its `leave`, or the reverse.

use super::finding::{Finding, Point};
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
    // A function that has popped its return address may mean to close its caller's frame.
    let may_mean_another =
        function.is_continued || function.is_called && state.top_of_stack().is_none();
    let closes_none =
        effect.frame == Some(FrameChange::Close) && state.has_no_frame() && !may_mean_another;
    let hint = "remove it, or put `enter` at the start of the function";
    closes_none.then(|| Finding::new(at, NAME, "the function has no frame open here".into(), hint))
}
