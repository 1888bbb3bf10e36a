//! Adds one source file's syntax tree to a module.

use std::cell::OnceCell;
use std::sync::Arc;

use nom::Offset;

use super::builder::{Builder, Reference, User};
use super::files::Source;
use super::forms::{self, Locals};
use super::locals::Frames;
use super::problem::Problem;
use super::report::{Place, Shown};
use super::symbols::Symbol;
use crate::diagnostic::quote;
use crate::image::LabelValue;
use crate::image::format::{self, Datum, FileId, Initial};
use crate::image::lines::LineWriter;
use crate::isa::{MAX_LOCALS, Op, Operand, Register, Word};
use crate::route;
use crate::syntax::ast::{
    Argument, Instruction, Item, Line, Literal, Name, Route, Section, Spanned,
};
use crate::syntax::{self, page};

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
    let file = builder.begin_file(id, source.hash.into(), Shown::Source(source.clone()));
    let mut lowering = Lowering {
        builder,
        file,
        text: &source.text,
        section: Section::Text,
        scope: None,
        frames: Frames::default(),
        open_label: None,
        lines: LineWriter::default(),
        uses: Vec::new(),
        registers: Vec::new(),
    };
    if page::is_page(&source.path) {
        let lines = page::parse(&source.path, pages, &source.text, &made_name);
        lines.into_iter().for_each(|line| lowering.line(line));
    } else {
        syntax::parse(&source.text).for_each(|line| lowering.line(line));
    }
    lowering.close_label();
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
    /// A data label that still waits for its `data` or `res`.
    open_label: Option<Place>,
    lines: LineWriter,
    uses: Vec<Use>,
    /// Scratch space for a native's arguments.
    registers: Vec<u8>,
}

impl<'a> Lowering<'a, '_, '_> {
    fn place(&self, span: &str) -> Place {
        let start = self.text.offset(span) as u32;
        Place { file: self.file, start, end: start + span.len() as u32 }
    }

    fn error(&mut self, span: &str, problem: Problem) {
        self.builder.report.error(self.place(span), problem);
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
                self.uses.push(Use { place: self.place(path.span), path: path.value.into_owned() });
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
            if !name.starts_with('.') && !self.frames.is_empty() {
                self.frames = Frames::default();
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
        if let Err(error) = route::check_path(&path.value) {
            return self.error(path.span, Problem::RoutePath(error));
        }
        let place = self.place(path.span);
        let route =
            format::Route { method: method.value, path: path.value.into(), handler: 0, line };
        let index = self.builder.route(route, place);
        self.refer(handler.value, handler.span, User::Route(index));
    }

    fn refer(&mut self, name: &str, span: &str, user: User) {
        let place = self.place(span);
        if let Some(symbol) = self.builder.lookup(name, self.scope, place) {
            self.builder.references.push(Reference { symbol, place, user });
        }
    }

    fn instruction(&mut self, instruction: &Instruction<'a>, line: u32) {
        if !self.is_in(Section::Text, "an instruction", instruction.mnemonic.span) {
            return;
        }
        let Some(op) = forms::fitting(instruction, &self.frames.names).next() else {
            let (span, problem) = forms::explain(instruction, &self.frames.names);
            return self.builder.report.errors.add(self.place(span), None, problem);
        };
        let word = self.encode(op, &instruction.arguments);
        if let Some(Spanned { value: Argument::Name(name), span }) = instruction.arguments.last()
            && op.operands().last() == Some(&Operand::Reg)
        {
            let as_label = forms::fitting(instruction, &self.frames.names).nth(1);
            if let Some(op) = as_label {
                self.refer(name, span, User::LabelOrRegister(self.builder.next_address(), op));
            }
        }
        self.builder.code.push(word.to_raw());
        self.lines.push(line);
    }

    /// Encodes arguments that are known to fit `op`.
    fn encode(&mut self, op: Op, arguments: &[Spanned<'a, Argument<'a>>]) -> Word {
        if op == Op::Enter {
            return Word::new(op).with_immediate(self.name_locals(arguments));
        }
        if op == Op::Leave {
            self.frames.leave();
        }
        let (mut word, mut registers) = (Word::new(op), 0);
        for (position, (kind, argument)) in op.operands().iter().zip(arguments).enumerate() {
            let immediate = match (kind, &argument.value) {
                (_, Argument::Literal(literal)) => self.literal(*kind, literal),
                (Operand::Local, Argument::Name(name)) => self.local(name, argument.span),
                (Operand::Site, Argument::Name(name)) => {
                    self.site(name, argument.span, &arguments[position + 1..])
                }
                (Operand::Data | Operand::Target, Argument::Name(name)) => {
                    self.refer(name, argument.span, User::Instruction(self.builder.next_address()));
                    0
                }
                (_, argument) => {
                    let register = match argument {
                        Argument::Cell(register) => Some(*register),
                        _ => forms::register_of(argument),
                    };
                    word = word.with_register(registers, register.unwrap_or(Register::R0));
                    registers += 1;
                    continue;
                }
            };
            word = word.with_immediate(immediate);
        }
        word
    }

    fn local(&mut self, name: &str, span: &str) -> u32 {
        if self.frames.hides(name) {
            self.error(span, Problem::HiddenLocal(quote(name)));
        }
        self.frames.names[name]
    }

    fn literal(&mut self, kind: Operand, literal: &Literal<'_>) -> u32 {
        match literal {
            Literal::Int(int) if kind == Operand::Int => *int as u32,
            Literal::Int(int) => self.builder.constant(*int),
            Literal::Float(float) => self.builder.constant(float.to_bits() as i64),
            Literal::Text(text) => self.builder.string(text.as_bytes()),
        }
    }

    fn site(&mut self, name: &str, span: &str, arguments: &[Spanned<'a, Argument<'a>>]) -> u32 {
        self.registers.clear();
        for argument in arguments {
            let register = forms::register_of(&argument.value).unwrap_or_else(|| {
                let problem = match argument.value {
                    Argument::Name(name) if forms::looks_like_register(name) => {
                        Problem::NoSuchRegister(quote(name))
                    }
                    _ => Problem::NativeArgument,
                };
                self.error(argument.span, problem);
                Register::R0
            });
            self.registers.push(register as u8);
        }
        self.builder.site(name, &self.registers, self.place(span))
    }

    /// Brings the names of an `enter` into scope, and counts them.
    fn name_locals(&mut self, names: &[Spanned<'a, Argument<'a>>]) -> u32 {
        if let Some(excess) = names.get(MAX_LOCALS) {
            self.error(excess.span, Problem::TooManyLocals);
        }
        let mut frame = Locals::new();
        for (argument, slot) in names.iter().take(MAX_LOCALS).zip(0..) {
            match argument.value {
                Argument::Name(name)
                    if !name.contains('.') && Register::from_name(name).is_none() =>
                {
                    if frame.insert(name, slot).is_some() {
                        self.error(argument.span, Problem::RepeatedLocal(quote(name)));
                    }
                }
                _ => self.error(argument.span, Problem::LocalName),
            }
        }
        self.frames.enter(frame);
        names.len().min(MAX_LOCALS) as u32
    }
}
