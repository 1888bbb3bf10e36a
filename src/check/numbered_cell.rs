//! `numbered_cell`: a named cell is reached by a literal address, although the compiler chooses
//! where it lies.

use super::finding::{Finding, Point};
use crate::diagnostic::quote;
use crate::flow::certain::Program;
use crate::image::LabelValue;
use crate::isa::{Address, Op, Register};
use crate::syntax::page::is_page;

/// How far the `mov` of a number may be from its use as an address.
const REACH: usize = 8;

pub(super) fn check(Point { at, instruction, program, .. }: Point<'_, '_>) -> Option<Finding> {
    let position = match instruction.op {
        Op::Store => 0,
        Op::Load => 1,
        _ => return None,
    };
    let module = program.code.module;
    let cell = number_in(program, at, instruction.word.register(position))?;
    let mut with_cells = module.files.iter().filter(|it| it.info.cells.start < it.info.cells.end);
    let owner =
        with_cells.clone().find(|it| (it.info.cells.start..it.info.cells.end).contains(&cell))?;
    // Within one source file, the order of cells is plain to see.
    if !is_page(&owner.info.id.path) && with_cells.nth(1).is_none() {
        return None;
    }
    let starts_by_then =
        |it: &(_, LabelValue)| matches!(it.1, LabelValue::Data(start) if start <= cell);
    let name = quote(owner.labels().filter(starts_by_then).last()?.0);
    let message = format!("cell {cell} belongs to `{name}`");
    let hint = format!("write `{name}` if that is meant, or else reserve a cell with `res`");
    Some(Finding::new(at, "numbered_cell", message, hint))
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
