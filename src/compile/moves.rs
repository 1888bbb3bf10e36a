//! Orders the moves that put a call's arguments in `r0`, `r1` and so on, as if all at once.

use crate::isa::Register;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Move { to: Register, from: Register },
    Push(Register),
    Pop(Register),
}

/// `sources` has, for each register in turn, the register whose value it is to get, if any.
pub(super) fn order(sources: &[Option<Register>]) -> Vec<Step> {
    let moves =
        Register::ALL.into_iter().zip(sources).filter_map(|(to, from)| Some((to, (*from)?)));
    let mut pending: Vec<_> = moves.filter(|(to, from)| to != from).collect();
    let (mut steps, mut pops) = (Vec::new(), Vec::new());
    while !pending.is_empty() {
        let is_needed = |register| pending.iter().any(|(_, from)| *from == register);
        match pending.iter().position(|(to, _)| !is_needed(*to)) {
            Some(free) => {
                let (to, from) = pending.remove(free);
                steps.push(Step::Move { to, from });
            }
            // Only cycles are left. One value waits on the stack, which breaks its cycle.
            None => {
                let (to, from) = pending.remove(0);
                steps.push(Step::Push(from));
                pops.push(Step::Pop(to));
            }
        }
    }
    steps.extend(pops.into_iter().rev());
    steps
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_choice_of_five_sources_arrives() {
        for choice in 0..6_usize.pow(5) {
            let wanted: [usize; 5] = std::array::from_fn(|at| choice / 6_usize.pow(at as u32) % 6);
            let (mut values, mut stack) = ([0, 1, 2, 3, 4, 5], Vec::new());
            for step in order(&wanted.map(|index| Some(Register::ALL[index]))) {
                match step {
                    Step::Move { to, from } => values[to.index()] = values[from.index()],
                    Step::Push(from) => stack.push(values[from.index()]),
                    Step::Pop(to) => values[to.index()] = stack.pop().unwrap(),
                }
            }
            assert_eq!((&values[..5], values[5], stack.len()), (&wanted[..], 5, 0));
        }
    }
}
