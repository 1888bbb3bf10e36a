//! Analyses each function to a fixed point, and summarises its effect for its callers.

use std::collections::{BTreeMap, BTreeSet};

use super::program::{Function, Program};
use super::state::State;
use crate::flow::Instruction;
use crate::isa::{Address, Control, Op};
use crate::value::types::{ANY, OBJECT};

/// How a function returns to its caller. Analysis only ever widens a summary to a later variant.
#[derive(Clone, Default, PartialEq)]
enum Summary {
    #[default]
    Never,
    Balanced(Box<State>),
    /// It may have done anything to the stack and the frames, and so to the registers.
    Unknown,
}

impl Summary {
    fn widen(&mut self, exit: &State) {
        match self {
            _ if !exit.is_balanced() => *self = Summary::Unknown,
            Summary::Never => *self = Summary::Balanced(exit.clone().into()),
            Summary::Balanced(known) => known.merge(exit),
            Summary::Unknown => {}
        }
    }
}

pub(crate) struct Analysis<'a> {
    pub program: Program<'a>,
    /// For each function that other code leads to.
    summaries: Vec<Summary>,
}

type Visit<'v, 'a> = &'v mut dyn FnMut(Address, &Instruction<'a>, &State);

/// The worklist that takes one function's blocks to a fixed point.
#[derive(Default)]
struct Walk {
    /// What holds at each target of a jump.
    heads: BTreeMap<Address, State>,
    pending: BTreeSet<Address>,
    summary: Summary,
}

impl<'a> Analysis<'a> {
    pub fn new(program: Program<'a>) -> Analysis<'a> {
        let count = program.functions.len();
        let mut analysis = Analysis { program, summaries: vec![Summary::Never; count] };
        let (order, users) = analysis.callees_first();
        let mut ranks = vec![None; count];
        order.iter().enumerate().for_each(|(rank, index)| ranks[*index] = Some(rank));
        let mut pending: BTreeSet<usize> = (0..order.len()).collect();
        while let Some(index) = pending.pop_first().map(|rank| order[rank]) {
            let known = &analysis.summaries[index];
            let summary =
                analysis.settle(&analysis.program.functions[index], known.clone()).summary;
            if summary != *known {
                analysis.summaries[index] = summary;
                pending.extend(users[index].iter().filter_map(|user| ranks[*user]));
            }
        }
        analysis
    }

    /// The functions that are called or continued into, with callees before their callers except in
    /// a cycle. Also returns, for each function, the functions that call it or continue into it.
    fn callees_first(&self) -> (Vec<usize>, Vec<Vec<usize>>) {
        let functions = &self.program.functions;
        let (mut order, mut users) = (Vec::new(), vec![Vec::new(); functions.len()]);
        let mut is_seen = vec![false; functions.len()];
        let is_used = |index: &usize| functions[*index].is_called || functions[*index].is_continued;
        let mut pending: Vec<_> =
            (0..functions.len()).filter(is_used).map(|it| (it, false)).collect();
        while let Some((index, is_done)) = pending.pop() {
            if is_done {
                order.push(index);
            } else if !std::mem::replace(&mut is_seen[index], true) {
                pending.push((index, true));
                for next in self.successors(index).filter(is_used) {
                    users[next].push(index);
                    pending.push((next, false));
                }
            }
        }
        (order, users)
    }

    fn successors(&self, index: usize) -> impl Iterator<Item = usize> {
        let code = self.program.functions[index].code.clone();
        let words = code.clone().filter_map(|at| self.program.code.module.word(Address(at)));
        let leads = |op: Op| op.effect().control.has_target();
        let targets =
            words.filter(move |word| word.op().is_some_and(leads)).map(|word| word.target());
        let entries = targets.filter(|at| self.program.marks[at.index()].is_entry);
        entries.chain([Address(code.end)]).filter_map(|at| self.program.function_at(at))
    }

    /// Shows each instruction of a function that a run may reach, with what holds before it.
    pub fn visit(&self, function: &Function, visit: Visit<'_, 'a>) {
        let inside =
            &self.program.marks[function.code.start as usize + 1..function.code.end as usize];
        let has_jumps = inside.iter().any(|marks| marks.jumped_from.is_some());
        let heads =
            if has_jumps { self.settle(function, Summary::Unknown).heads } else { BTreeMap::new() };
        for (at, state) in
            [(Address(function.code.start), State::at_entry())].into_iter().chain(heads)
        {
            self.run_block(at, state, None, visit);
        }
    }

    fn settle(&self, function: &Function, summary: Summary) -> Walk {
        let mut walk = Walk { summary, ..Walk::default() };
        let mut next = Some((Address(function.code.start), State::at_entry()));
        while let Some((at, state)) = next {
            self.run_block(at, state, Some(&mut walk), &mut |_, _, _| ());
            next = walk.pending.pop_first().map(|at| (at, walk.heads[&at].clone()));
        }
        walk
    }

    /// Runs up to the next target of a jump, and reports each outgoing edge to `walk`.
    fn run_block(
        &self,
        mut at: Address,
        mut state: State,
        mut walk: Option<&mut Walk>,
        visit: Visit<'_, 'a>,
    ) {
        let program = &self.program;
        while let Some(instruction) = program.code.as_written(at) {
            visit(at, &instruction, &state);
            program.step(&mut state, &instruction);
            let (control, target) = (instruction.effect().control, instruction.word.target());
            if let Some(walk) = walk.as_deref_mut() {
                match control {
                    Control::Branch | Control::Jump => {
                        let mut taken = state.clone();
                        taken.follow_outcome(instruction.op, Op::Je);
                        self.go_to(target, taken, walk);
                    }
                    Control::Return => walk.summary.widen(&state),
                    Control::JumpToRegister => walk.summary = Summary::Unknown,
                    Control::Next | Control::Call | Control::CallRegister | Control::Stop => {}
                }
            }
            match control {
                Control::Next if instruction.ends_run() => return,
                Control::Next => {}
                Control::Branch => state.follow_outcome(instruction.op, Op::Jne),
                Control::Call if !self.apply_summary(target, &mut state) => return,
                Control::Call => {}
                Control::CallRegister => state.forget_all(program.fetched(ANY)),
                Control::Jump | Control::JumpToRegister | Control::Return | Control::Stop => return,
            }
            at = at.next();
            let marks = program.marks[at.index()];
            if marks.is_entry || marks.jumped_from.is_some() {
                return walk.map_or((), |walk| self.go_to(at, state, walk));
            }
        }
    }

    /// Follows an edge. One that enters another function is treated as a tail call.
    fn go_to(&self, target: Address, mut state: State, walk: &mut Walk) {
        if self.program.marks[target.index()].is_entry {
            if self.apply_summary(target, &mut state) {
                walk.summary.widen(&state);
            }
            return;
        }
        if let Some(known) = walk.heads.get(&target) {
            state.merge(known);
            if state == *known {
                return;
            }
        }
        walk.heads.insert(target, state);
        walk.pending.insert(target);
    }

    pub fn returns(&self, entry: Address) -> bool {
        *self.summary(entry) != Summary::Never
    }

    fn summary(&self, entry: Address) -> &Summary {
        self.program.function_at(entry).map_or(&Summary::Never, |index| &self.summaries[index])
    }

    /// Applies a function's summary, and says whether it can return at all.
    fn apply_summary(&self, entry: Address, state: &mut State) -> bool {
        match self.summary(entry) {
            Summary::Never => return false,
            Summary::Unknown => state.forget_all(self.program.fetched(ANY)),
            Summary::Balanced(exit) => {
                state.registers = exit.registers.map(|value| value.seen_by(&state.registers));
                state.may_have_set_flags |= exit.may_have_set_flags;
            }
        }
        true
    }
}

impl State {
    /// Narrows the result of an `ntry` on one edge of the `je` or `jne` after it. The edge means
    /// success if `jump` is `on_success`; otherwise the result is the error object.
    fn follow_outcome(&mut self, jump: Op, on_success: Op) {
        if let Some((register, success)) =
            self.tried.take().filter(|_| matches!(jump, Op::Je | Op::Jne))
        {
            self[register] =
                self[register].accepted_as(if jump == on_success { success } else { OBJECT });
        }
    }
}
