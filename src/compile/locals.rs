//! The names of locals, from an `enter` to the next global label.
//!
//! At run time only the newest frame can be reached, and a name is just a slot of it. So once a
//! function is complete, we follow its control flow to see which `enter` opened the newest frame at
//! each use. A name takes its slot from that `enter`, and is refused if on some path the slot
//! belongs to another local.

use hashbrown::HashMap;

use super::forms::Locals;
use super::problem::Problem;
use super::report::Place;
use crate::diagnostic::quote;
use crate::isa::{Address, Control, FrameChange, RawWord, Word};

/// The most candidates for the newest frame that we track at one instruction.
const MAX_CANDIDATES: usize = 16;

#[derive(Default)]
pub(super) struct Frames<'a> {
    /// Every name so far, with its slot in the last `enter` that named it. A use gets that slot
    /// until [`Frames::resolve`] finds the right one.
    pub names: Locals<'a>,
    entered: HashMap<Address, Locals<'a>>,
    pub uses: Vec<Use<'a>>,
}

pub(super) struct Use<'a> {
    pub at: Address,
    pub name: &'a str,
    pub place: Place,
    pub slot: u8,
    /// Its position among a native's arguments, unless it is an operand of the instruction itself.
    pub argument: Option<usize>,
}

/// A frame that may be the newest.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Newest {
    /// One that this function did not open, or none.
    Outer,
    OpenedAt(Address),
}

/// For each instruction of a function, the frames that may be the newest before it.
pub(super) struct NewestFrames {
    start: Address,
    before: Vec<Vec<Newest>>,
    /// Whether the function may return with a frame open. It may call its own local labels, so such
    /// a frame could be open after any call.
    returns_with_a_frame: bool,
}

impl<'a> Frames<'a> {
    pub fn enter(&mut self, at: Address, frame: Locals<'a>) {
        self.names.extend(&frame);
        self.entered.insert(at, frame);
    }

    pub fn is_empty(&self) -> bool {
        self.entered.is_empty()
    }

    /// The slot that a use means. If no path from an `enter` of this function reaches the use, it
    /// keeps its provisional slot.
    pub fn resolve(&self, used: &Use<'a>, newest: &NewestFrames) -> Result<u8, Problem> {
        let name = || quote(used.name);
        let candidates = newest.at(used.at);
        let frames = || {
            candidates.iter().filter_map(|frame| match frame {
                Newest::Outer => None,
                Newest::OpenedAt(at) => self.entered.get(at),
            })
        };
        if newest.is_surely_closed(used.at) {
            return Err(Problem::ClosedLocal { name: name(), is_certain: true });
        }
        let Some(slot) = frames().find_map(|frame| frame.get(used.name).copied()) else {
            return if frames().next().is_none() {
                Ok(used.slot)
            } else {
                Err(Problem::HiddenLocal(name()))
            };
        };
        // A frame that is too small to have the slot makes the run fail, and so does no harm.
        let agrees = |frame: &Locals<'a>| {
            frame.get(used.name).map_or(frame.len() <= slot.into(), |own| *own == slot)
        };
        if frames().all(agrees) && candidates.len() < MAX_CANDIDATES {
            Ok(slot)
        } else {
            Err(Problem::AmbiguousLocal(name()))
        }
    }
}

impl NewestFrames {
    /// `words` is the function, from `start` on, and `targets` says where its jumps lead. A call is
    /// taken to leave the frames as they were.
    pub fn new(
        start: Address,
        words: &[RawWord],
        targets: &HashMap<Address, Address>,
    ) -> NewestFrames {
        let mut newest = NewestFrames {
            start,
            before: vec![Vec::new(); words.len()],
            returns_with_a_frame: false,
        };
        // The `leave`s that close each `enter`'s frame. A `leave` uncovers the frames from before
        // the `enter`, so it is visited again whenever those change.
        let mut closers: HashMap<Address, Vec<Address>> = HashMap::new();
        let mut pending = Vec::from_iter(newest.add(start, &[Newest::Outer]));
        while let Some(at) = pending.pop() {
            let Some(op) = Word::from_raw(words[at.index() - start.index()]).op() else { continue };
            let mut after = newest.at(at).to_vec();
            match op.effect().frame {
                None => {}
                Some(FrameChange::Open) => {
                    pending.extend(closers.remove(&at).unwrap_or_default());
                    after = vec![Newest::OpenedAt(at)];
                }
                Some(FrameChange::Close) => {
                    for frame in std::mem::take(&mut after) {
                        let Newest::OpenedAt(opener) = frame else {
                            after.push(Newest::Outer);
                            continue;
                        };
                        closers.entry(opener).or_default().push(at);
                        after.extend(newest.at(opener));
                    }
                }
            }
            newest.returns_with_a_frame |= after.iter().any(|frame| *frame != Newest::Outer)
                && matches!(op.effect().control, Control::Return | Control::JumpToRegister);
            let goes_on = op.effect().control.falls_through();
            // A function that calls its own start begins afresh there.
            let is_recursion =
                |target: &Address| op.effect().control == Control::Call && *target == start;
            let has_target = op.effect().control != Control::Next;
            let target =
                targets.get(&at).copied().filter(|target| has_target && !is_recursion(target));
            for next in goes_on.then(|| at.next()).into_iter().chain(target) {
                pending.extend(newest.add(next, &after));
            }
        }
        newest
    }

    /// Whether some path reaches `at` with no frame of this function open. The path may be
    /// impossible: it may pass a call that never returns, or need a condition to be both true and
    /// false.
    pub fn may_be_closed(&self, at: Address) -> bool {
        self.at(at).contains(&Newest::Outer)
    }

    fn is_surely_closed(&self, at: Address) -> bool {
        self.at(at) == [Newest::Outer] && !self.returns_with_a_frame
    }

    fn at(&self, at: Address) -> &[Newest] {
        &self.before[at.index() - self.start.index()]
    }

    /// Adds candidates at `at`. Returns the address if it gained any, and so must be visited again.
    fn add(&mut self, at: Address, frames: &[Newest]) -> Option<Address> {
        let known = self.before.get_mut(at.index().checked_sub(self.start.index())?)?;
        let count = known.len();
        for frame in frames {
            if known.len() < MAX_CANDIDATES && !known.contains(frame) {
                known.push(*frame);
            }
        }
        (known.len() > count).then_some(at)
    }
}
