//! `overwritten`: a value that a call destroys before it is used.

use super::finding::Finding;
use super::places::Lines;
use crate::flow::certain::{Analysis, Liveness};
use crate::isa::{Address, Control, Op, Register};

/// How far a call may be from the instruction that set the value.
const REACH: usize = 64;

pub(super) fn check(analysis: &Analysis<'_>, lines: &Lines<'_>) -> Vec<Finding> {
    let program = &analysis.program;
    if !program.functions.iter().any(|function| function.is_called) {
        return Vec::new();
    }
    let liveness = Liveness::new(program);
    let lost_from = |at: Address| {
        // `ntry` and `pop` must name a destination even when the value is not wanted.
        let set = program.code.as_written(at).filter(|it| !it.op.tries() && it.op != Op::Pop)?;
        let (register, fate) = (set.destination()?, liveness.at(at.next()));
        let is_dead = (fate.read | fate.kept) & register.bit() == 0;
        let call = is_dead.then(|| destroying_call(analysis, &liveness, at, register)).flatten()?;
        let is_missed = liveness.at(call.next()).used & register.bit() != 0;
        // `call f, x` sets its arguments on the line of the call, and a function may ignore one.
        let mut on_its_line =
            (at.0..=call.0).map(Address).take_while(|it| lines[it.index()] == lines[at.index()]);
        let is_argument = on_its_line
            .any(|it| program.code.module.word(it).is_some_and(|word| word.is(Op::Call)));
        (is_missed && !is_argument).then(|| {
            let message = format!("this call overwrites {register}, whose value was never used");
            let hint = format!("keep it in a local or with `enter {register}` in the function; if {register} is the result, do not set it first");
            Finding::new(call, "overwritten", message, hint)
        })
    };
    (0..program.code.module.end().0).map(Address).filter_map(lost_from).collect()
}

/// The first call that overwrites a register, in the straight-line code after `set`.
fn destroying_call(
    analysis: &Analysis<'_>,
    liveness: &Liveness,
    set: Address,
    register: Register,
) -> Option<Address> {
    let program = &analysis.program;
    for at in (set.0 + 1..).take(REACH).map(Address) {
        let marks = program.marks[at.index()];
        let has_other_way_in = marks.is_entry || marks.jumped_from.is_some_and(|from| from < set);
        let instruction = program.code.as_written(at).filter(|_| !has_other_way_in)?;
        let control = instruction.effect().control;
        if control == Control::Call
            && liveness.at(instruction.word.target()).kept & register.bit() == 0
        {
            return analysis.returns(instruction.word.target()).then_some(at);
        }
        if !control.falls_through()
            || instruction.ends_run()
            || instruction.destination() == Some(register)
        {
            break;
        }
    }
    None
}
