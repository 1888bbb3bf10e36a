//! A search that can stop at a deadline: a Pike VM over the library's NFA.
//!
//! A *thread* is one path through the pattern. All threads advance together, a byte at a time, in
//! order of priority. Two that reach the same state have the same future, so only the first is
//! kept, which makes the search linear.

use std::mem;

use hashbrown::HashSet;
use regex_automata::PatternID;
use regex_automata::nfa::thompson::{NFA, State};
use regex_automata::util::captures::Captures;
use regex_automata::util::primitives::{NonMaxUsize, StateID};

use crate::value::Allowance;

/// Where a group starts or ends.
type Mark = Option<NonMaxUsize>;

/// The threads that are alive at one offset.
#[derive(Default)]
struct Threads {
    /// The state of each thread that waits for a byte or has matched. `marks` holds their marks,
    /// one thread after another.
    states: Vec<StateID>,
    marks: Vec<Mark>,
    /// A set and not a table, since a search must not cost the size of the automaton to set up.
    seen: HashSet<StateID>,
}

enum Step {
    Explore(StateID),
    Restore(usize, Mark),
}

struct Search<'a> {
    nfa: &'a NFA,
    text: &'a [u8],
    /// The marks of the thread that is being followed.
    marks: Vec<Mark>,
    pending: Vec<Step>,
}

pub(super) fn search<A: Allowance>(
    nfa: &NFA,
    text: &str,
    from: usize,
    captures: &mut Captures,
    allowance: &mut A,
) -> Result<(), A::Refusal> {
    let marks = vec![None; captures.slots().len()];
    let mut search = Search { nfa, text: text.as_bytes(), marks, pending: Vec::new() };
    let (mut current, mut next) = (Threads::default(), Threads::default());
    captures.clear();
    for at in from..=text.len() {
        let may_start = !captures.is_match() && (at == 0 || !nfa.is_always_start_anchored());
        if may_start && text.is_char_boundary(at) {
            search.marks.fill(None);
            search.spread(nfa.start_anchored(), at, &mut current);
        } else if !may_start && current.states.is_empty() {
            break;
        }
        allowance.work(size_of::<Mark>() * (1 + current.seen.len() + current.marks.len()))?;
        if let Some(marks) = search.advance(&current, at, &mut next) {
            captures.slots_mut().copy_from_slice(marks);
            captures.set_pattern(Some(PatternID::ZERO));
        }
        current.states.clear();
        current.marks.clear();
        current.seen.clear();
        mem::swap(&mut current, &mut next);
    }
    Ok(())
}

impl Search<'_> {
    /// Moves each thread past one byte. If a thread has matched, those of lower priority are
    /// dropped and its marks are returned.
    fn advance<'t>(
        &mut self,
        from: &'t Threads,
        at: usize,
        to: &mut Threads,
    ) -> Option<&'t [Mark]> {
        for (id, marks) in from.states.iter().zip(from.marks.chunks(self.marks.len())) {
            let next = match self.nfa.state(*id) {
                State::ByteRange { trans } => trans.matches(self.text, at).then_some(trans.next),
                State::Sparse(transitions) => transitions.matches(self.text, at),
                State::Dense(transitions) => transitions.matches(self.text, at),
                _ => return Some(marks),
            };
            if let Some(next) = next {
                self.marks.copy_from_slice(marks);
                self.spread(next, at + 1, to);
            }
        }
        None
    }

    /// Adds a thread for each state in the epsilon closure of `start`: those reached without a
    /// byte.
    fn spread(&mut self, start: StateID, at: usize, threads: &mut Threads) {
        self.pending.push(Step::Explore(start));
        while let Some(step) = self.pending.pop() {
            match step {
                Step::Restore(slot, mark) => self.marks[slot] = mark,
                Step::Explore(id) if threads.seen.insert(id) => self.explore(id, at, threads),
                Step::Explore(_) => {}
            }
        }
    }

    fn explore(&mut self, id: StateID, at: usize, threads: &mut Threads) {
        match *self.nfa.state(id) {
            State::ByteRange { .. } | State::Sparse(_) | State::Dense(_) | State::Match { .. } => {
                threads.states.push(id);
                threads.marks.extend_from_slice(&self.marks);
            }
            State::Look { look, next } => {
                let holds = self.nfa.look_matcher().matches(look, self.text, at);
                self.pending.extend(holds.then_some(Step::Explore(next)));
            }
            State::Union { ref alternates } => {
                self.pending.extend(alternates.iter().rev().copied().map(Step::Explore));
            }
            State::BinaryUnion { alt1, alt2 } => {
                self.pending.extend([alt2, alt1].map(Step::Explore))
            }
            State::Capture { next, slot, .. } => {
                let old = mem::replace(&mut self.marks[slot.as_usize()], NonMaxUsize::new(at));
                self.pending.extend([Step::Restore(slot.as_usize(), old), Step::Explore(next)]);
            }
            State::Fail => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use regex_automata::Input;
    use regex_automata::meta::Regex;

    use super::*;
    use crate::value::Unlimited;

    #[test]
    fn it_finds_what_the_library_finds() {
        let parts = r"a (a|ab) (b*?) (?:é|b)+ \b ^ $ (\w{1,2})? (?m:^) (a*)* . \B ()";
        let parts = || parts.split(' ');
        for pattern in parts().flat_map(|front| parts().map(move |back| format!("{front}{back}"))) {
            let (regex, nfa) = (Regex::new(&pattern).unwrap(), NFA::new(&pattern).unwrap());
            let (mut ours, mut theirs) = (regex.create_captures(), regex.create_captures());
            for text in ["", "aab", "abb é", "éab\nbaé世"] {
                for from in (0..=text.len()).filter(|at| text.is_char_boundary(*at)) {
                    search(&nfa, text, from, &mut ours, &mut Unlimited).unwrap();
                    regex.search_captures(&Input::new(text).range(from..), &mut theirs);
                    assert!(ours.iter().eq(theirs.iter()), "{pattern} in {text:?} from {from}");
                }
            }
        }
    }
}
