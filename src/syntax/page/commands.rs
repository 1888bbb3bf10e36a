//! A page's `.render` section.
//!
//! ```text
//! line  = [name ":"] (command [value {"," value}] | "end" | instruction)
//! value = string | register | number | the name of a cell | a bare word
//! ```

use hashbrown::HashSet;
use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::take_till1;
use nom::character::complete::char;
use nom::combinator::{all_consuming, opt, recognize};
use nom::sequence::preceded;

use super::PageError;
use super::code::{At, Code, SCRATCH};
use crate::controls::{CONTROLS, Control, Kind, OWN_URL};
use crate::diagnostic::{either, nearest, quote};
use crate::isa::{Op, Register};
use crate::signature::Arity;
use crate::syntax::SyntaxError;
use crate::syntax::ast::{Argument, Item, Line, Literal, Spanned};
use crate::syntax::error::CURLY_QUOTES;
use crate::syntax::line::{self, finish, last};
use crate::syntax::token::{Parsed, literal, name, space, string};
use crate::url;

struct Block<'a> {
    control: &'static Control,
    at: At<'a>,
    /// What the commands in it see as their parent: its own name, or that of its second half.
    part: &'static str,
}

pub(super) struct Renderer<'a, 'c> {
    code: &'c mut Code<'a>,
    cell_names: HashSet<&'a str>,
    open: Vec<Block<'a>>,
}

fn all_commands() -> impl Iterator<Item = &'static str> {
    CONTROLS.iter().flat_map(|control| control.commands).copied()
}

fn command_named(word: &str) -> Option<&'static str> {
    all_commands().find(|command| command.eq_ignore_ascii_case(word))
}

fn control_named(name: &str) -> &'static Control {
    CONTROLS.iter().find(|control| control.name == name).expect("the table has this row")
}

/// The first word after any label, and what follows it.
fn head(text: &str) -> Option<(&str, &str)> {
    let rest = line::label(text).map_or(text, |(rest, _)| rest);
    preceded(space, recognize((name, opt(char('*'))))).parse(rest).ok()
}

/// A line of `.text`, or the error for it if it is a command.
pub(super) fn refuse_in_text<'a>(at: At<'a>, mut line: Line<'a>) -> Line<'a> {
    if let Some((_, span)) = head(at.span)
        && let Some(command) = command_named(span)
    {
        let error = SyntaxError::Page(PageError::OutsideRender(command));
        line.item = Some(Err(At { span, ..at }.mark(error)));
    }
    line
}

impl<'a, 'c> Renderer<'a, 'c> {
    pub fn new(code: &'c mut Code<'a>, cell_names: HashSet<&'a str>) -> Renderer<'a, 'c> {
        Renderer { code, cell_names, open: Vec::new() }
    }

    pub fn line(&mut self, whole: At<'a>) {
        let parsed = line::parse(whole.span, whole.line);
        let is_code = |word: &str| {
            matches!(parsed.item, Some(Ok(Item::Use(_))))
                || word.eq_ignore_ascii_case("section")
                || Op::spellings().any(|(mnemonic, _)| mnemonic.eq_ignore_ascii_case(word))
        };
        let Some((rest, span)) = head(whole.span).filter(|(_, word)| !is_code(word)) else {
            return self.code.push(parsed);
        };
        self.code.push(Line { item: None, ..parsed });
        let at = At { span, ..whole };
        match command_named(span) {
            Some(command) => self.command(at, command, rest),
            None if span.eq_ignore_ascii_case("end") => self.end(at, rest),
            None => {
                let known = all_commands().chain(["end"]).chain(Op::spellings().map(|it| it.0));
                let nearest = nearest(span, known);
                self.code.error(at, PageError::UnknownCommand { name: quote(span), nearest });
            }
        }
    }

    pub fn finish(self) {
        for Block { control, at, .. } in self.open {
            self.code.error(at, PageError::OpenBlock(control.commands[0]));
        }
    }

    fn end(&mut self, at: At<'a>, rest: &'a str) {
        if let Err(mistake) = finish(rest, last(space).parse(rest)) {
            self.code.item(at.line, Err(mistake));
        }
        match self.open.pop().and_then(|block| block.control.end) {
            Some((native, _)) => self.code.extend_html(at, native, &[]),
            None => self.code.error(at, PageError::StrayEnd),
        }
    }

    fn command(&mut self, at: At<'a>, command: &'static str, rest: &'a str) {
        let parent = self.open.last().map_or("", |block| block.part);
        let (rows, fitting) = (|| Control::spelled(command), Control::fitting(command, parent));
        if command == "form" && self.open.iter().any(|block| block.part == "form") {
            self.code.error(at, PageError::NestedForm);
        }
        // A block counts as open whatever is wrong with it, so that its `end` is no second error.
        match (fitting.or(rows().next()), self.open.last_mut()) {
            (Some(control), _) if control.end.is_some() => {
                self.open.push(Block { control, at, part: control.name });
            }
            (Some(control), Some(tabs)) if fitting.is_some() && control.name == "tabs_body" => {
                tabs.part = control.name;
            }
            _ => {}
        }
        let Some(control) = fitting else {
            let home =
                either(rows().flat_map(|row| row.inside).map(|parent| describe_part(parent)));
            return self.code.error(at, PageError::WrongBlock { command, home });
        };
        match finish(rest, line::separated(rest, |input| self.value(input))) {
            Ok(values) => {
                let meant = |(index, it): (usize, Spanned<'a, Argument<'a>>)| {
                    let takes_json =
                        control.parameters.get(index).is_some_and(|it| it.1.is_state());
                    let is_json = takes_json && matches!(it.span, "null" | "true" | "false");
                    if is_json { Argument::Name(it.span) } else { it.value }
                };
                self.call(at, command, control, values.into_iter().enumerate().map(meant).collect())
            }
            Err(mistake) => self.code.item(at.line, Err(mistake)),
        }
    }

    fn value(&self, input: &'a str) -> Parsed<'a, Argument<'a>> {
        let ends_word =
            |c: char| c.is_whitespace() || ",;\"'[]".contains(c) || CURLY_QUOTES.contains(&c);
        let meaning =
            |word: &'a str| match (Register::from_name(word), all_consuming(literal).parse(word)) {
                _ if self.cell_names.contains(word) => Argument::Name(word),
                (Some(register), _) => Argument::Register(register),
                (_, Ok((_, number))) => Argument::Literal(number),
                _ => Argument::text(word),
            };
        alt((string.map(Literal::Text).map(Argument::Literal), take_till1(ends_word).map(meaning)))
            .parse(input)
    }

    /// A URL that is a literal is the author's own, and stays as it is unless it runs a script.
    fn vouch_for_urls(&mut self, at: At<'a>, control: &Control, values: &[Argument<'a>]) {
        for ((_, kind), value) in control.parameters.iter().zip(values) {
            let (Kind::Url | Kind::Source, Argument::Literal(Literal::Text(text))) = (kind, value)
            else {
                continue;
            };
            if url::runs_script(text, *kind == Kind::Source) {
                self.code.error(at, PageError::ScriptUrl);
            } else if !url::is_harmless(text) {
                self.code.instruction(at, "ncall", [Argument::Name(OWN_URL), value.clone()]);
            }
        }
    }

    fn call(
        &mut self,
        at: At<'a>,
        command: &'static str,
        control: &Control,
        values: Vec<Argument<'a>>,
    ) {
        let arity = Arity { min: control.required(), max: control.parameters.len() };
        if !control.is_cell() && !arity.allows(values.len()) {
            let (wanted, found, form) = (arity.to_string(), values.len(), control.usage(command));
            return self.code.error(at, PageError::ArgumentCount { command, wanted, found, form });
        }
        self.vouch_for_urls(at, control, &values);
        // A scratch register that is itself an argument must last until it is read.
        let free: Vec<Register> =
            SCRATCH.into_iter().filter(|it| !values.contains(&Argument::Register(*it))).collect();
        let call_for_each = |code: &mut Code<'a>, native| {
            for value in values.iter().cloned() {
                let register = code.load(at, value, *free.first().unwrap_or(&SCRATCH[0]));
                code.extend_html(at, native, &[register]);
            }
        };
        if control.is_cell() {
            let row = control_named("tr");
            self.code.extend_html(at, row.native, &[]);
            call_for_each(self.code, control.native);
            row.end.into_iter().for_each(|(native, _)| self.code.extend_html(at, native, &[]));
        } else if control.name == "footer" {
            // Given a text, the native would close the footer too.
            self.code.extend_html(at, control.native, &[]);
            call_for_each(self.code, control_named("text").native);
        } else {
            let mut free = free.iter().copied();
            let load = |value| match value {
                Argument::Register(register) => register,
                _ => {
                    let scratch = free.next().expect("there are as many as parameters");
                    match value {
                        Argument::Name(json) if !self.cell_names.contains(json) => {
                            self.code.instruction(at, "mov", [Argument::Register(scratch), value]);
                            scratch
                        }
                        _ => self.code.load(at, value, scratch),
                    }
                }
            };
            let registers: Vec<Register> = values.into_iter().map(load).collect();
            self.code.extend_html(at, control.native, &registers);
        }
    }
}

fn describe_part(name: &str) -> String {
    match name {
        "tabs" => "in `tabs`, before `tabs_body`".into(),
        "tabs_body" => "in `tabs`, after `tabs_body`".into(),
        _ => format!("in `{}`", control_named(name).commands[0]),
    }
}
