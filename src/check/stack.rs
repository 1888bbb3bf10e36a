//! `stack`: a `ret` to something that is no address.

use hashbrown::HashMap;

use super::finding::{Finding, Point};
use crate::flow::certain::Analysis;
use crate::isa::{Address, Control, Register};

/// A `ret` to a value that its function pushed.
struct Suspect {
    at: Address,
    function: u32,
    /// The registers in which a caller may have passed that value.
    inherits: u16,
}

#[derive(Default)]
pub(super) struct Returns(Vec<Suspect>);

impl Returns {
    pub fn note(&mut self, Point { at, instruction, state, function, .. }: Point<'_, '_>) {
        // With a frame open, the real mistake is the missing `leave`, which would drop what was
        // pushed. The `frame` check reports that.
        if instruction.effect().control == Control::Return
            && !state.has_open_frame()
            && let Some(top) = state.top_of_stack().filter(|top| !top.may_be_made_address())
        {
            self.0.push(Suspect { at, function: function.code.start, inherits: top.inherits });
        }
    }

    pub fn check(mut self, analysis: &Analysis<'_>) -> impl Iterator<Item = Finding> + use<> {
        if self.0.iter().any(|suspect| suspect.inherits != 0) {
            let passed = passed_addresses(analysis);
            self.0.retain(|it| passed.get(&it.function).is_none_or(|mask| mask & it.inherits == 0));
        }
        self.0.into_iter().map(|Suspect { at, .. }| {
            let message = "the function returns to a value that it pushed".into();
            Finding::new(at, "stack", message, "`pop` or `drop` all that it pushed before this")
        })
    }
}

/// For each function's entry, the registers in which other code may pass it the address of code.
fn passed_addresses(analysis: &Analysis<'_>) -> HashMap<u32, u16> {
    let program = &analysis.program;
    let mut passed: HashMap<u32, u16> = HashMap::new();
    let mut pending: Vec<usize> = (0..program.functions.len()).collect();
    while let Some(function) = pending.pop().map(|index| &program.functions[index]) {
        let is_addressed = program.marks[function.code.start as usize].is_addressed;
        let own = *passed.entry(function.code.start).or_default()
            | if is_addressed { u16::MAX } else { 0 };
        passed.insert(function.code.start, own);
        analysis.visit(function, &mut |at, instruction, state| {
            let control = instruction.effect().control;
            let target = control.has_target().then(|| instruction.word.target());
            for index in target
                .into_iter()
                .chain(control.falls_through().then(|| at.next()))
                .filter_map(|it| program.function_at(it))
            {
                let mut after = state.clone();
                program.step(&mut after, instruction);
                let is_address = |it: &Register| {
                    after[*it].may_be_made_address() || after[*it].inherits & own != 0
                };
                let mask = Register::ALL
                    .into_iter()
                    .filter(is_address)
                    .fold(0, |mask, it| mask | it.bit());
                let known = passed.entry(program.functions[index].code.start).or_default();
                pending.extend((mask & !*known != 0).then_some(index));
                *known |= mask;
            }
        });
    }
    passed
}
