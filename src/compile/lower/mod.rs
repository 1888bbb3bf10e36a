//! Adds one source file's syntax tree to a module.

mod instructions;

use std::cell::OnceCell;
use std::sync::Arc;

use nom::Offset;

use super::builder::{Builder, Reference, Referrer};
use super::files::Source;
use super::locals::{Frames, NewestFrames};
use super::problem::Problem;
use super::report::{FileText, Place};
use super::symbols::Symbol;
use crate::diagnostic::quote;
use crate::image::LabelValue;
use crate::image::format::{self, Datum, FileId, Initial};
use crate::image::lines::LineWriter;
use crate::isa::{Address, Word};
use crate::syntax::ast::{Item, Line, Literal, Name, Route, Section, Spanned};
use crate::syntax::{self, page};
use crate::web::route;

/// A path named in `use`.
pub(super) struct Use {
    pub path: String,
    pub place: Place,
}

/// Adds the file, and returns the files that it uses. `pages` is the folder of pages.
pub(super) fn add_source(
    builder: &mut Builder<'_>,
    id: FileId,
    source: &Arc<Source>,
    pages: &str,
) -> Vec<Use> {
    let made_name = OnceCell::new();
    let file = builder.begin_file(id, source.hash.into(), FileText::Source(source.clone()));
    let mut lowering = Lowering {
        function_start: (builder.next_address(), builder.references.len()),
        builder,
        file,
        text: &source.text,
        section: Section::Text,
        scope: None,
        frames: Frames::default(),
        open_label: None,
        lines: LineWriter::default(),
        uses: Vec::new(),
        site_bytes: Vec::new(),
    };
    if page::is_page(&source.path) {
        let lines = page::parse(&source.path, pages, &source.text, &made_name);
        lines.into_iter().for_each(|line| lowering.line(line));
    } else {
        syntax::parse(&source.text).for_each(|line| lowering.line(line));
    }
    lowering.close_label();
    lowering.end_function();
    lowering.builder.end_file(lowering.lines.bytes);
    lowering.uses
}

struct Lowering<'a, 'b, 's> {
    builder: &'b mut Builder<'s>,
    file: u32,
    text: &'a str,
    section: Section,
    /// The global code label above.
    scope: Option<Symbol>,
    frames: Frames<'a>,
    /// The address of the `scope` label, and how many references the builder had at that point.
    function_start: (Address, usize),
    /// A data label that still waits for its `data` or `res`.
    open_label: Option<Place>,
    lines: LineWriter,
    uses: Vec<Use>,
    /// Scratch space for a native's arguments.
    site_bytes: Vec<u8>,
}

impl<'a> Lowering<'a, '_, '_> {
    fn place(&self, span: &str) -> Place {
        let start = self.text.offset(span) as u32;
        Place { file: self.file, start, end: start + span.len() as u32 }
    }

    fn error(&mut self, span: &str, problem: Problem) {
        self.builder.report.error(self.place(span), problem);
    }

    fn warn(&mut self, span: &str, problem: Problem) {
        self.builder.report.warnings.add(self.place(span), None, || problem);
    }

    /// Whether the previous instruction falls through to this line. Pages are exempt, since they
    /// always start with generated code.
    fn is_amid_code(&mut self) -> bool {
        let file = &self.builder.file().info;
        let (start, is_page) = (file.code.start as usize, page::is_page(&file.id.path));
        let last = self.builder.code[start..].last().and_then(|raw| Word::from_raw(*raw).op());
        self.section == Section::Text
            && !is_page
            && last.is_some_and(|op| op.effect().control.falls_through())
    }

    fn line(&mut self, line: Line<'a>) {
        if let Some(label) = line.label {
            self.label(label);
        }
        match line.item {
            None => {}
            Some(Ok(Item::Instruction(instruction))) => self.instruction(&instruction, line.number),
            Some(Ok(Item::Data(literal))) => self.data(literal),
            Some(Ok(Item::Reserve(count))) => self.reserve(count),
            Some(Ok(Item::Route(route))) => self.route(route, line.number),
            Some(Ok(Item::Section(section))) => {
                self.close_label();
                self.section = section.value;
            }
            Some(Ok(Item::Use(path))) => {
                if self.is_amid_code() {
                    self.warn(path.span, Problem::UseAmidCode);
                }
                self.uses.push(Use { place: self.place(path.span), path: path.value.into_owned() });
            }
            Some(Err(Spanned { value, span })) if value.is_warning() => {
                self.warn(span, Problem::Syntax(value));
            }
            Some(Err(mistake)) => {
                self.open_label = None;
                self.error(mistake.span, Problem::Syntax(mistake.value));
            }
        }
    }

    /// Whether we are in the section where `what` belongs. It is an error if not.
    fn is_in(&mut self, home: Section, what: &'static str, span: &str) -> bool {
        if self.section != home {
            self.open_label = None;
            self.error(span, Problem::WrongSection { what, home, found: self.section });
        }
        self.section == home
    }

    fn label(&mut self, Spanned { value: name, span }: Name<'a>) {
        let place = self.place(span);
        let value = if matches!(self.section, Section::Data | Section::Bss) {
            self.close_label();
            self.open_label = Some(place);
            if name.starts_with('.') {
                return self.error(span, Problem::LocalDataLabel);
            }
            LabelValue::Data(self.builder.next_cell())
        } else {
            self.is_in(Section::Text, "a label", span);
            if !name.starts_with('.') {
                self.end_function();
            }
            LabelValue::Code(self.builder.next_address())
        };
        self.builder.define(name, &mut self.scope, value, place);
    }

    fn close_label(&mut self) {
        if let Some(place) = self.open_label.take() {
            let item = if self.section == Section::Bss { "res" } else { "data" };
            self.builder.report.error(place, Problem::EmptyDataLabel(item));
        }
    }

    /// Gives the open data label its cells.
    fn fill_label(&mut self, item: &'static str, count: u64, span: &str) {
        if self.open_label.take().is_none() {
            self.error(span, Problem::UnlabelledData(item));
        }
        self.builder.reserve_cells(count, self.place(span));
    }

    fn data(&mut self, literal: Spanned<'a, Literal<'a>>) {
        if !self.is_in(Section::Data, "`data`", literal.span) {
            return;
        }
        let value = match literal.value {
            Literal::Int(int) => Initial::Int(int),
            Literal::Float(float) => Initial::Float(float),
            Literal::Text(text) => Initial::Text(self.builder.string(text.as_bytes())),
        };
        let cell = self.builder.next_cell();
        self.builder.file().info.data.push(Datum { cell, value });
        self.fill_label("data", 1, literal.span);
    }

    fn reserve(&mut self, count: Spanned<'a, i64>) {
        if !self.is_in(Section::Bss, "`res`", count.span) {
            return;
        }
        if count.value < 1 {
            self.error(count.span, Problem::ReserveCount);
        }
        self.fill_label("res", count.value.max(1) as u64, count.span);
    }

    fn route(&mut self, Route { has_keyword, method, path, handler }: Route<'a>, line: u32) {
        let older_form = has_keyword && self.section == Section::Text;
        if !older_form && !self.is_in(Section::Route, "a route", method.span) {
            return;
        }
        if let Err(error) = route::check_path(method.value, &path.value) {
            return self.error(path.span, Problem::RoutePath(error));
        }
        if let Some(name) = route::parameter_inside_segment(&path.value) {
            self.warn(path.span, Problem::ColonInSegment(quote(name)));
        }
        let place = self.place(path.span);
        let route =
            format::Route { method: method.value, path: path.value.into(), handler: 0, line };
        let index = self.builder.route(route, place);
        self.refer(handler.value, handler.span, Referrer::Route(index));
    }

    fn refer(&mut self, name: &str, span: &str, user: Referrer) {
        let place = self.place(span);
        if let Some(symbol) = self.builder.lookup(name, self.scope, place) {
            self.builder.references.push(Reference { symbol, place, user });
        }
    }

    /// Gives each use of a local its final slot, now that the control flow since the last global
    /// label is known.
    fn end_function(&mut self) {
        let (start, references) = self.function_start;
        self.function_start = (self.builder.next_address(), self.builder.references.len());
        if self.frames.is_empty() {
            return;
        }
        let frames = std::mem::take(&mut self.frames);
        let targets = self.builder.known_targets(references);
        let newest = NewestFrames::new(start, &self.builder.code[start.index()..], &targets);
        for used in &frames.uses {
            match frames.resolve(used, &newest) {
                Ok(slot) if slot == used.slot => {}
                Ok(slot) => self.builder.set_local(used.at, used.argument, slot),
                Err(problem) => {
                    self.builder.report.error(used.place, problem);
                    continue;
                }
            }
            if newest.may_be_closed(used.at) {
                let problem = || Problem::ClosedLocal { name: quote(used.name), is_certain: false };
                self.builder.report.warnings.add(used.place, None, problem);
            }
        }
    }
}
