//! Adds one file of a precompiled image to a module, as if its source had been compiled there.

use super::builder::Builder;
use super::report::{FileText, Place};
use crate::image::LabelValue;
use crate::image::format::{Datum, File, FileId, Initial, Module};
use crate::isa::{Address, Argument, Literal, Operand, Word};

/// Copies a file. Its words and routes keep the library's addresses until [`fix_addresses`].
pub(super) fn add_file(builder: &mut Builder<'_>, library: &Module<'_>, file: &File<'_>) {
    let info = &file.info;
    let shown = FileText::Linked { path: info.id.path.clone() };
    let place =
        Place { file: builder.begin_file(info.id.clone(), info.hash, shown), start: 0, end: 0 };
    let (code_start, cells_start) = (builder.next_address().0, builder.next_cell());
    let string = |builder: &mut Builder<'_>, index: u32| {
        builder.string(library.strings.get(index as usize).unwrap_or_default())
    };

    builder.reserve_cells((info.cells.end - info.cells.start).into(), place);
    for Datum { cell, value } in &info.data {
        let value = match *value {
            Initial::Text(index) => Initial::Text(string(builder, index)),
            number => number,
        };
        builder.file().info.data.push(Datum { cell: cell - info.cells.start + cells_start, value });
    }

    // Many words may name one long string or call site, and hashing it for each would be slow, so
    // its new index is remembered.
    let mut moved = hashbrown::HashMap::new();
    for word in (info.code.start..info.code.end).filter_map(|at| library.word(Address(at))) {
        let immediate = match word.immediate_kind() {
            Some(Operand::Wide | Operand::Float) => {
                builder.constant(library.constant(word.index()).unwrap_or_default())
            }
            Some(Operand::Text) => *moved
                .entry((Operand::Text as u8, word.index()))
                .or_insert_with(|| string(builder, word.immediate())),
            Some(Operand::Site) => {
                *moved.entry((Operand::Site as u8, word.index())).or_insert_with(|| {
                    let site = library.site(word.index());
                    site.map_or(0, |site| {
                        let mut arguments = Vec::new();
                        for argument in site.arguments {
                            moved_argument(builder, library, argument).encode(&mut arguments);
                        }
                        builder.site(library.native_name(site), &arguments, place)
                    })
                })
            }
            _ => word.immediate(),
        };
        builder.code.push(word.with_immediate(immediate).to_raw());
    }

    let mut scope = None;
    for (name, value) in file.labels() {
        let value = match value {
            LabelValue::Code(at) => LabelValue::Code(Address(at.0 - info.code.start + code_start)),
            LabelValue::Data(cell) => LabelValue::Data(cell - info.cells.start + cells_start),
        };
        builder.define(name, &mut scope, value, place);
    }
    for route in &info.routes {
        builder.route(route.clone(), place);
    }
    builder.end_file(file.lines.to_vec());
}

/// The same argument, with its literal in the new module's pools.
fn moved_argument(builder: &mut Builder<'_>, library: &Module<'_>, argument: Argument) -> Argument {
    let Argument::Literal(literal) = argument else { return argument };
    let mut constant =
        |index: u32| builder.constant(library.constant(index as usize).unwrap_or_default());
    Argument::Literal(match literal {
        Literal::Int(index) => Literal::Int(constant(index)),
        Literal::Float(index) => Literal::Float(constant(index)),
        Literal::Text(index) => {
            Literal::Text(builder.string(library.strings.get(index as usize).unwrap_or_default()))
        }
        Literal::Json(json) => Literal::Json(json),
    })
}

/// Rewrites a copied file's code and cell addresses from the library's layout to the module's.
/// `index_of` gives a file's index in the module.
pub(super) fn fix_addresses(
    builder: &mut Builder<'_>,
    library: &Module<'_>,
    file: usize,
    index_of: impl Fn(&FileId) -> Option<usize>,
) {
    let files = &builder.files;
    let new_home = |old: &File<'_>| index_of(&old.info.id).map(|index| &files[index].info);
    let address = |at: u32| {
        let old = library.file_at(Address(at));
        new_home(old).map_or(0, |new| at - old.info.code.start + new.code.start)
    };
    let cell = |cell: u32| {
        let old = &library.files[library.files.partition_point(|file| file.info.cells.end <= cell)];
        new_home(old).map_or(0, |new| cell - old.info.cells.start + new.cells.start)
    };

    let info = &files[file].info;
    for raw in &mut builder.code[info.code.start as usize..info.code.end as usize] {
        let word = Word::from_raw(*raw);
        match word.immediate_kind() {
            Some(Operand::Target) => *raw = word.with_immediate(address(word.immediate())).to_raw(),
            Some(Operand::Data) => *raw = word.with_immediate(cell(word.immediate())).to_raw(),
            _ => {}
        }
    }
    let handlers: Vec<u32> = info.routes.iter().map(|route| address(route.handler)).collect();
    for (route, handler) in builder.files[file].info.routes.iter_mut().zip(handlers) {
        route.handler = handler;
    }
}
