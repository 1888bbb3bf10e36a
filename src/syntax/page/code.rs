//! A page's syntax tree under construction.

use std::borrow::Cow;

use super::error::{PageError, PageWarning};
use crate::isa::Register;
use crate::syntax::SyntaxError;
use crate::syntax::ast::{Argument, Instruction, Item, Line, Route, Section, Spanned};
use crate::web::route::Method;

/// The global label that the whole page stands under.
pub(super) const ENTRY: &str = "__page";
/// Holds the HTML so far.
const HTML: Register = Register::R14;
/// The registers that generated code overwrites, in the order in which it takes them.
pub(super) const SCRATCH: [Register; 5] =
    [Register::R15, Register::R13, Register::R12, Register::R11, Register::R10];

/// A piece of the page, and the number of its line.
#[derive(Clone, Copy)]
pub(super) struct At<'a> {
    pub line: u32,
    pub span: &'a str,
}

impl<'a> At<'a> {
    pub fn mark<T>(self, value: T) -> Spanned<'a, T> {
        Spanned { value, span: self.span }
    }
}

/// A route as a page declares it. If it has no path, the file's name gives one.
pub(super) type Declared<'a> = (Spanned<'a, Method>, Option<Spanned<'a, Cow<'a, str>>>);

pub(super) struct Code<'a> {
    lines: Vec<Line<'a>>,
    start: At<'a>,
    routes: Vec<(At<'a>, Declared<'a>)>,
}

impl<'a> Code<'a> {
    pub fn new(text: &'a str) -> Code<'a> {
        let start = At { line: 1, span: &text[..0] };
        let mut code = Code { lines: Vec::new(), start, routes: Vec::new() };
        code.label(start, ENTRY);
        code.instruction(start, "mov", [Argument::Register(HTML), Argument::text("")]);
        code
    }

    pub fn start(&self) -> At<'a> {
        self.start
    }

    pub fn push(&mut self, line: Line<'a>) {
        self.lines.push(line);
    }

    pub fn item(&mut self, line: u32, item: Result<Item<'a>, Spanned<'a, SyntaxError>>) {
        self.push(Line { number: line, label: None, item: Some(item) });
    }

    pub fn error(&mut self, at: At<'a>, error: PageError) {
        self.item(at.line, Err(at.mark(SyntaxError::Page(error))));
    }

    pub fn warn(&mut self, at: At<'a>, warning: PageWarning) {
        self.error(at, PageError::Warning(warning));
    }

    pub fn label(&mut self, at: At<'a>, name: &'a str) {
        self.push(Line { number: at.line, label: Some(at.mark(name)), item: None });
    }

    pub fn section(&mut self, section: Section) {
        self.item(1, Ok(Item::Section(self.start.mark(section))));
    }

    pub fn instruction(
        &mut self,
        at: At<'a>,
        mnemonic: &'static str,
        arguments: impl IntoIterator<Item = Argument<'a>>,
    ) {
        let arguments = arguments.into_iter().map(|argument| at.mark(argument)).collect();
        let instruction = Instruction { mnemonic: at.mark(mnemonic), arguments };
        self.item(at.line, Ok(Item::Instruction(instruction)));
    }

    pub fn call(&mut self, at: At<'a>, to: Register, native: &'a str, arguments: &[Register]) {
        let head = [Argument::Register(to), Argument::Name(native)];
        let arguments = arguments.iter().copied().map(Argument::Register);
        self.instruction(at, "ncallr", head.into_iter().chain(arguments));
    }

    /// Calls a native that appends to the HTML so far.
    pub fn extend_html(&mut self, at: At<'a>, native: &'a str, arguments: &[Register]) {
        self.call(at, HTML, native, &[&[HTML], arguments].concat());
    }

    /// Returns a register that holds `value`, loading it into `scratch` unless it is a register
    /// already. A name stands for the contents of that cell.
    pub fn load(&mut self, at: At<'a>, value: Argument<'a>, scratch: Register) -> Register {
        if let Argument::Register(register) = value {
            return register;
        }
        let is_cell = matches!(value, Argument::Name(_));
        self.instruction(at, "mov", [Argument::Register(scratch), value]);
        if is_cell {
            self.instruction(at, "load", [Argument::Register(scratch), Argument::Cell(scratch)]);
        }
        scratch
    }

    /// Sends the page and ends the request.
    pub fn send(&mut self) {
        let at = self.start;
        self.instruction(at, "ncall", [Argument::Name("http.html"), Argument::Register(HTML)]);
        self.instruction(at, "hlt", []);
    }

    /// A page may have several routes, as one with a form does.
    pub fn declare(&mut self, at: At<'a>, route: Declared<'a>) {
        self.routes.push((at, route));
    }

    pub fn into_lines(mut self, default_path: String) -> Vec<Line<'a>> {
        if self.routes.is_empty() {
            self.routes.push((self.start, (self.start.mark(Method::Get), None)));
        }
        self.section(Section::Route);
        for (at, (method, path)) in std::mem::take(&mut self.routes) {
            let path = path.unwrap_or_else(|| at.mark(default_path.clone().into()));
            let route = Route { has_keyword: false, method, path, handler: at.mark(ENTRY) };
            self.item(at.line, Ok(Item::Route(route)));
        }
        self.lines
    }
}
