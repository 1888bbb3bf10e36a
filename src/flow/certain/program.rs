//! A module cut into functions: runs of code that can be entered only at their first instruction.

use std::ops::Range;

use crate::flow::{Code, Instruction};
use crate::image::LabelValue;
use crate::isa::{Address, Control, Op, Word, Written};
use crate::value::types::INT;

/// How far past a `lea` to look for arithmetic on its address.
const ARITHMETIC_REACH: usize = 16;
/// A jump into another function splits that function at the target, which can in turn separate the
/// two ends of another jump. After this many rounds, every jump target starts a function.
const MAX_ROUNDS: usize = 6;

#[derive(Clone, Copy, Default)]
pub(crate) struct Marks {
    /// Whether a label or an address can lead here, perhaps by falling through.
    pub is_reachable: bool,
    pub is_entry: bool,
    pub is_called: bool,
    /// Whether an address in a register may lead here.
    pub is_addressed: bool,
    /// The first of the jumps to here.
    pub jumped_from: Option<Address>,
    is_labelled: bool,
}

#[derive(Clone)]
pub(crate) struct Function {
    pub code: Range<u32>,
    pub is_called: bool,
    /// Whether other code may go on here without a call, and so with its frames open.
    pub is_continued: bool,
}

pub(crate) struct Program<'a> {
    pub code: Code<'a>,
    pub marks: Vec<Marks>,
    pub functions: Vec<Function>,
    /// Whether any code has a `lea`, or gets at its return address.
    pub takes_addresses: bool,
    pub has_store: bool,
}

fn control_of(word: Word) -> Control {
    word.op().map_or(Control::Stop, |op| op.effect().control)
}

impl<'a> Program<'a> {
    pub fn new(code: Code<'a>) -> Program<'a> {
        let marks = vec![Marks::default(); code.module.words().len() + 1];
        let mut program = Program {
            code,
            marks,
            functions: Vec::new(),
            takes_addresses: false,
            has_store: false,
        };
        program.marks[0].is_entry = true;
        for (name, value) in program.code.module.labels() {
            if let LabelValue::Code(at) = value {
                program.marks[at.index()].is_labelled = true;
                program.marks[at.index()].is_entry |= !name.starts_with('.');
            }
        }
        for (_, route) in program.code.module.routes() {
            program.marks[route.handler as usize].is_entry = true;
        }
        program.mark_addresses();
        let jumps = program.mark_targets();
        program.cut(&jumps);
        program
    }

    fn words(&self) -> impl Iterator<Item = (Address, Word)> + use<'a> {
        (0..).map(Address).zip(self.code.module.words().iter().copied().map(Word::from_raw))
    }

    /// Marks where a computed address may lead. A program may add an index to the result of `lea`,
    /// usually to pick from a row of jumps or short functions, so each of those is marked. If
    /// arithmetic on the address follows the `lea`, every instruction to the end of the function is
    /// marked.
    fn mark_addresses(&mut self) {
        // A function that pops more than it pushed gets its return address. `pushed` ignores jumps
        // and restarts at each entry, which is enough to recognise a balanced function.
        let (mut targets, mut pushed) = (Vec::new(), 0_usize);
        for (at, word) in self.words() {
            pushed = if self.marks[at.index()].is_entry { 0 } else { pushed };
            if let Some(effect) = word.op().map(Op::effect).filter(|it| it.control == Control::Next)
            {
                self.takes_addresses |= pushed < effect.pops.into();
                pushed = pushed.saturating_sub(effect.pops.into()) + usize::from(effect.pushes);
            }
            self.has_store |= word.is(Op::Store);
            targets.extend(word.is(Op::Lea).then(|| (word.target(), self.is_added_to(at, word))));
        }
        targets.sort_unstable();
        targets.dedup();
        self.takes_addresses |= !targets.is_empty();
        let mut addressed = Vec::new();
        for (target, is_added_to) in targets {
            let is_inside = |at: &usize| {
                !self.marks[*at].is_entry && (is_added_to || !self.marks[*at].is_labelled)
            };
            let rest = (target.index() + 1..self.marks.len()).take_while(is_inside);
            let starts_piece = |at: &usize| {
                !control_of(Word::from_raw(self.code.module.words()[at - 1])).falls_through()
            };
            addressed
                .extend(rest.filter(|at| is_added_to || starts_piece(at)).chain([target.index()]));
        }
        for at in addressed {
            (self.marks[at].is_addressed, self.marks[at].is_entry) = (true, true);
        }
    }

    fn is_added_to(&self, at: Address, lea: Word) -> bool {
        let following =
            (at.0 + 1..).take(ARITHMETIC_REACH).map_while(|at| self.code.as_written(Address(at)));
        let uses =
            |it: &Instruction<'_>| it.reads().any(|(register, _)| register == lea.register(0));
        let computes = |it: Instruction<'_>| it.effect().result == Some(Written::Typed(INT));
        following.into_iter().find(uses).is_some_and(computes)
    }

    /// Gives each jump that can run, with its target.
    fn mark_targets(&mut self) -> Vec<(Address, Address)> {
        let (mut jumps, mut falls_in) = (Vec::new(), false);
        for (at, word) in self.words() {
            let (marks, control) = (&mut self.marks[at.index()], control_of(word));
            marks.is_reachable = falls_in || marks.is_labelled || marks.is_entry;
            falls_in = marks.is_reachable && control.falls_through();
            match control {
                _ if !marks.is_reachable => {}
                Control::Branch | Control::Jump => {
                    self.marks[word.index()].jumped_from.get_or_insert(at);
                    jumps.push((at, word.target()));
                }
                Control::Call => {
                    let target = &mut self.marks[word.index()];
                    (target.is_called, target.is_entry) = (true, true);
                }
                _ => {}
            }
        }
        jumps
    }

    fn cut(&mut self, jumps: &[(Address, Address)]) {
        let end = self.code.module.end();
        self.marks[end.index()].is_entry = true;
        for round in 0..=MAX_ROUNDS {
            let count = |entries: &mut u32, marks: &Marks| {
                *entries += u32::from(marks.is_entry);
                Some(*entries)
            };
            let owners: Vec<u32> = self.marks.iter().scan(0, count).collect();
            let mut is_settled = true;
            for (from, to) in jumps {
                if owners[from.index()] != owners[to.index()] || round == MAX_ROUNDS {
                    is_settled &= std::mem::replace(&mut self.marks[to.index()].is_entry, true);
                }
            }
            if is_settled {
                break;
            }
        }
        let entries: Vec<u32> =
            (0..=end.0).filter(|at| self.marks[*at as usize].is_entry).collect();
        self.functions = entries.windows(2).map(|pair| self.function(pair[0]..pair[1])).collect();
    }

    fn function(&self, code: Range<u32>) -> Function {
        let marks = self.marks[code.start as usize];
        let above =
            code.start.checked_sub(1).map(Address).filter(|at| self.marks[at.index()].is_reachable);
        let falls_in = above
            .and_then(|at| self.code.module.word(at))
            .is_some_and(|it| control_of(it).falls_through());
        let is_continued = falls_in || marks.is_addressed || marks.jumped_from.is_some();
        Function { code, is_called: marks.is_called, is_continued }
    }

    /// The index of the function that starts here.
    pub fn function_at(&self, entry: Address) -> Option<usize> {
        self.functions.binary_search_by_key(&entry.0, |function| function.code.start).ok()
    }
}
