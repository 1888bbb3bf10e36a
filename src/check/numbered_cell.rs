//! `numbered_cell`: a named cell is reached by a literal address, although the compiler chooses
//! where it lies.

use std::ops::Range;

use super::finding::{Finding, Point};
use crate::diagnostic::quote;
use crate::flow::certain::Program;
use crate::image::LabelValue;
use crate::image::format::Module;
use crate::isa::{Address, Op, Register};
use crate::syntax::page::is_page;

/// How far the `mov` of a number may be from its use as an address.
const REACH: usize = 8;

/// The labels of the cells whose numbers are hard to foresee, in order. Each comes with the cells
/// from its own to the last of its file.
pub(super) struct NamedCells<'a>(Vec<(Range<u32>, &'a str)>);

impl<'a> NamedCells<'a> {
    pub fn of(module: &Module<'a>) -> NamedCells<'a> {
        let with_cells =
            || module.files.iter().filter(|it| it.info.cells.start < it.info.cells.end);
        let has_several = with_cells().nth(1).is_some();
        let mut named = Vec::new();
        // Within one source file, the order of cells is plain to see.
        for file in with_cells().filter(|file| has_several || is_page(&file.info.id.path)) {
            named.extend(file.labels().filter_map(|(name, value)| match value {
                LabelValue::Data(start) => Some((start..file.info.cells.end, name)),
                LabelValue::Code(_) => None,
            }));
        }
        NamedCells(named)
    }

    pub fn check(&self, Point { at, instruction, program, .. }: Point<'_, '_>) -> Option<Finding> {
        let position = match instruction.op {
            Op::Store => 0,
            Op::Load => 1,
            _ => return None,
        };
        let cell = number_in(program, at, instruction.word.register(position))?;
        let earlier = &self.0[..self.0.partition_point(|(cells, _)| cells.start <= cell)];
        let name = quote(earlier.last().filter(|(cells, _)| cells.contains(&cell))?.1);
        let message = format!("cell {cell} belongs to `{name}`");
        let hint = format!("write `{name}` if that is meant, or else reserve a cell with `res`");
        Some(Finding::new(at, "numbered_cell", message, hint))
    }
}

/// The int literal that a register holds at `at`, if the straight-line code just before sets it.
fn number_in(program: &Program<'_>, at: Address, register: Register) -> Option<u32> {
    for before in (0..at.0).rev().take(REACH).map(Address) {
        let marks = program.marks[before.next().index()];
        let has_other_way_in = marks.is_entry || marks.jumped_from.is_some();
        let earlier = program.code.as_written(before).filter(|_| !has_other_way_in)?;
        if earlier.destination() == Some(register) {
            return (earlier.op == Op::MovInt).then(|| earlier.word.immediate());
        }
        if earlier.effect().uses_stack() {
            break;
        }
    }
    None
}
