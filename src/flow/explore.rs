//! Finds the code that can be reached from an address, up to a size.

use std::collections::{BTreeMap, VecDeque};

use super::inlining::Bodies;
use super::{Code, Instruction};
use crate::isa::{Address, Control, Op, Word};

/// Where exploration starts: a run's current address and its call stack.
#[derive(Clone)]
pub(crate) struct Start {
    pub at: Address,
    /// The calls under way, each as an address in the function and the one that it will return to.
    /// The innermost is first.
    pub returns: Vec<(Address, Address)>,
}

#[derive(Default)]
pub(super) struct Explored<'a> {
    /// The instruction at each address reached. It is `None` where the run ends, and where the size
    /// limit cut exploration short.
    pub addresses: BTreeMap<Address, Option<Instruction<'a>>>,
    /// The likely targets of jumps and calls through a register, if the code has any such jump.
    pub function_values: Option<Vec<Address>>,
    pub bodies: Bodies,
    pub is_cut_short: bool,
}

/// The size limit may cut the search short, and crossing the cut is slow. So it goes depth first,
/// into a callee before past the call and round a loop before out of it, which keeps together the
/// code that runs together.
pub(super) fn explore<'a>(code: &Code<'a>, start: &Start, max_size: usize) -> Explored<'a> {
    let mut found = Explored::default();
    let mut pending = vec![start.at];
    let mut later: VecDeque<Address> = start.returns.iter().map(|(_, site)| *site).collect();
    let mut size = 0;
    while let Some(at) = pending.pop().or_else(|| later.pop_front()) {
        if found.addresses.contains_key(&at) {
            continue;
        }
        let instruction = code.instruction(at);
        found.is_cut_short |= size >= max_size && instruction.is_some();
        let instruction = instruction.filter(|_| size < max_size);
        found.addresses.insert(at, instruction);
        let Some(instruction) = instruction else { continue };
        size += 1;
        let (control, target) = (instruction.effect().control, instruction.word.target());
        match control {
            Control::Next => pending.push(at.next()),
            Control::Branch if target <= at => pending.extend([at.next(), target]),
            Control::Branch => pending.extend([target, at.next()]),
            Control::Jump => pending.push(target),
            Control::Call => {
                pending.push(at.next());
                match found.bodies.get(code, target) {
                    Some(body) => size += body.size,
                    None => pending.push(target),
                }
            }
            Control::JumpToRegister | Control::CallRegister => {
                if found.function_values.is_none() {
                    pending.extend(&*found.function_values.insert(function_values(code, max_size)));
                }
                pending.extend((control == Control::CallRegister).then(|| at.next()));
            }
            Control::Return | Control::Stop => {}
        }
    }
    found
}

/// The addresses that any `lea` loads. If one starts a row of `jmp`s, the program may use the row
/// as a jump table, so each of those counts too.
fn function_values(code: &Code<'_>, most: usize) -> Vec<Address> {
    let is_jump = |at: &Address| code.module.word(*at).is_some_and(|word| word.is(Op::Jmp));
    let words = code.module.words().iter().copied().map(Word::from_raw);
    let rows = words.filter(|word| word.is(Op::Lea)).map(Word::target).flat_map(|first| {
        let row = (first.0..).map(Address).take_while(is_jump);
        [first].into_iter().chain(row)
    });
    let mut values: Vec<Address> = rows.take(most).collect();
    values.sort_unstable();
    values.dedup();
    values
}
