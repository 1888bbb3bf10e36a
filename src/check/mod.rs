//! The warnings that follow a module's control flow, one file for each.
//!
//! A warning is given only where the mistake is there whenever its line runs.

mod constant_test;
mod finding;
mod frame;
mod numbered_cell;
mod overwritten;
mod places;
mod sql;
mod stack;
mod types;
mod unreachable;

use std::sync::Arc;

use finding::{Finding, Point};
use places::Lines;

use crate::compile::Source;
use crate::diagnostic::Diagnostic;
use crate::flow::certain::{Analysis, Program};
use crate::flow::{Code, Instruction};
use crate::image::Image;
use crate::image::format::{FileInfo, Module};
use crate::image::migration::Engine;
use crate::isa::signature::Signatures;
use crate::isa::{Address, Register};
use crate::value::types::Types;

pub(crate) struct Checker<'c> {
    pub image: &'c Image,
    pub signatures: &'c Signatures,
    /// The database engine, if the manifest names one.
    pub engine: Option<Engine>,
    /// The text of a file. One that came in a precompiled image has none, and gets no warnings.
    pub source_of: &'c dyn Fn(&FileInfo) -> Option<Arc<Source>>,
}

impl<'c> Checker<'c> {
    /// In the order of their files and lines.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        let mut schema = sql::Schema::new(self.image, self.engine);
        let mut warnings = Vec::new();
        for module in self.image.modules() {
            let lines = Lines::new(module);
            let findings = findings(&self.analyse(module), &lines, &mut schema);
            warnings.extend(places::locate(module, &lines, findings, self.source_of));
        }
        // A file that several modules use is reported once.
        let place = |it: &Diagnostic| (it.location.file.clone(), it.location.line, it.name);
        warnings.sort_by_cached_key(place);
        warnings.dedup_by_key(|it| place(it));
        warnings
    }

    fn analyse(&self, module: &'c Module<'c>) -> Analysis<'c> {
        let signatures = module.natives.iter().map(|name| self.signatures.get(name)).collect();
        Analysis::new(Program::new(Code { module, signatures }))
    }

    /// The types that a register may hold before a line runs, or after it if `is_after` is set.
    pub fn types_at(
        &self,
        path: &str,
        line: u32,
        register: Register,
        is_after: bool,
    ) -> Option<Types> {
        let (module, file) = (self.image.modules().iter()).find_map(|module| {
            Some((module, module.files.iter().find(|it| it.info.id.path == path)?))
        })?;
        let analysis = self.analyse(module);
        // A line of a page is several instructions, as is a `call` with arguments.
        let addresses = (file.info.code.start..).map(Address).zip(file.lines());
        let on_line: Vec<Address> =
            addresses.filter(|(_, it)| *it == line).map(|(at, _)| at).collect();
        let has_it = |it: Instruction<'_>| match is_after {
            true => it.destination() == Some(register),
            false => it.reads().any(|(read, _)| read == register),
        };
        let naming =
            on_line.iter().find(|at| analysis.program.code.as_written(**at).is_some_and(has_it));
        let at = *naming.or(on_line.first())?;
        let function = analysis.program.functions.iter().find(|it| it.code.contains(&at.0))?;
        let mut types = None;
        analysis.visit(function, &mut |here, instruction, state| {
            if here == at {
                let mut state = state.clone();
                if is_after {
                    analysis.program.step(&mut state, instruction);
                }
                types = Some(state[register].types);
            }
        });
        types
    }
}

fn findings(
    analysis: &Analysis<'_>,
    lines: &Lines<'_>,
    schema: &mut sql::Schema<'_>,
) -> Vec<Finding> {
    let program = &analysis.program;
    let (mut findings, mut returns) =
        (unreachable::check(program, lines), stack::Returns::default());
    let cells = numbered_cell::NamedCells::of(program.code.module);
    for function in &program.functions {
        analysis.visit(function, &mut |at, instruction, state| {
            let point = Point { at, instruction, state, function, program };
            let found = types::check(point)
                .or_else(|| constant_test::check(point))
                .or_else(|| frame::check(point))
                .or_else(|| cells.check(point));
            findings.extend(found.or_else(|| schema.check(point)));
            returns.note(point);
        });
    }
    findings.extend(returns.check(analysis));
    findings.extend(overwritten::check(analysis, lines));
    findings
}
