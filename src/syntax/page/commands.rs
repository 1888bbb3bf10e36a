//! A page's `.render` section.
//!
//! ```text
//! line = [name ":"] (command values | "end" [command] | instruction)
//! ```

use hashbrown::HashSet;
use nom::Parser;
use nom::character::complete::char;
use nom::combinator::{opt, recognize};
use nom::sequence::preceded;

use super::code::{At, Code, SCRATCH};
use super::error::{PageError, PageWarning};
use super::values::{self, Values};
use crate::diagnostic::{either, nearest, quote};
use crate::isa::signature::Arity;
use crate::isa::{Op, Register};
use crate::syntax::SyntaxError;
use crate::syntax::ast::{Argument, Item, Line, Literal, Spanned};
use crate::syntax::line::{self, finish};
use crate::syntax::token::{name, space};
use crate::web::controls::{CONTROLS, Control, Kind, OWN_URL};
use crate::web::url;

struct Block<'a> {
    control: &'static Control,
    at: At<'a>,
    /// The parent that commands inside the block see. It is the control's name, except that `tabs`
    /// becomes `tabs_body` after that command.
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

/// Passes on a line of `.text`, but turns a `.render` command there into an error.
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

    /// Parses a command's arguments. On a syntax error, reports it and returns `None`.
    fn values(&mut self, at: At<'a>, rest: &'a str) -> Option<Values<'a>> {
        let parsed = finish(rest, values::parse(rest, &self.cell_names));
        parsed.map_err(|mistake| self.code.item(at.line, Err(mistake))).ok()
    }

    fn end(&mut self, at: At<'a>, rest: &'a str) {
        let words = self.values(at, rest).unwrap_or_default();
        let Some(Block { control, .. }) = self.open.pop() else {
            return self.code.error(at, PageError::StrayEnd);
        };
        let command = control.commands[0];
        if let Some(word) = words.iter().find(|word| !word.span.eq_ignore_ascii_case(command)) {
            self.code.warn(At { span: word.span, ..at }, PageWarning::EndsAnother(command));
        }
        control.end.into_iter().for_each(|(native, _)| self.code.extend_html(at, native, &[]));
    }

    fn command(&mut self, at: At<'a>, command: &'static str, rest: &'a str) {
        let parts = self.open.iter().map(|block| block.part);
        let control = Control::meant(command, parts).expect("a command has a row");
        self.check_place(at, command, control);
        // A block with a mistake in it still opens, or its `end` would be reported as a second
        // error.
        match self.open.last_mut() {
            _ if control.end.is_some() => self.open.push(Block { control, at, part: control.name }),
            Some(tabs) if control.name == "tabs_body" && tabs.part == "tabs" => {
                tabs.part = control.name;
            }
            _ => {}
        }
        let Some(mut values) = self.values(at, rest) else { return };
        if self.fit_count(at, command, control, &mut values) {
            values::warn_of_ambiguity(At { span: rest, ..at }, &values, self.code);
            self.check_literals(at, control, &values);
            self.call(at, control, values::typed_for(control, values));
        }
    }

    fn check_place(&mut self, at: At<'a>, command: &'static str, control: &Control) {
        if command == "form" && self.open.iter().any(|block| block.part == "form") {
            self.code.warn(at, PageWarning::NestedForm);
        }
        if !control.fits_in(self.open.last().map_or("", |block| block.part)) {
            let homes = Control::spelled(command).flat_map(|row| row.inside);
            let home = either(homes.map(|parent| describe_part(parent)));
            self.code.warn(at, PageWarning::WrongBlock { command, home });
        }
    }

    /// Drops the values that the control has no use for. Returns whether there are enough.
    fn fit_count(
        &mut self,
        at: At<'a>,
        command: &'static str,
        control: &Control,
        values: &mut Values<'a>,
    ) -> bool {
        let arity = Arity { min: control.required(), max: control.parameters.len() };
        if control.is_cell() || arity.allows(values.len()) {
            return true;
        }
        let (wanted, found, form) = (arity.to_string(), values.len(), control.usage(command));
        match values.get(arity.max) {
            Some(Spanned { span, .. }) => self
                .code
                .warn(At { span, ..at }, PageWarning::ExtraArgument { command, wanted, form }),
            None => {
                self.code.error(at, PageError::MissingArguments { command, wanted, found, form })
            }
        }
        values.truncate(arity.max);
        found > arity.max
    }

    /// Warns of literals that will not reach the browser as written. A literal URL comes from the
    /// page's author, so any scheme is allowed unless it runs a script.
    fn check_literals(&mut self, at: At<'a>, control: &Control, values: &Values<'a>) {
        for ((_, kind), Spanned { value, span }) in control.parameters.iter().zip(values) {
            let Argument::Literal(Literal::Text(text)) = value else { continue };
            match kind {
                Kind::Url | Kind::Source if url::runs_script(text, *kind == Kind::Source) => {
                    self.code.warn(at, PageWarning::ScriptUrl);
                }
                Kind::Url | Kind::Source if !url::is_harmless(text) => {
                    self.code.instruction(at, "ncall", [Argument::Name(OWN_URL), value.clone()]);
                }
                Kind::Choice(methods)
                    if control.name == "form"
                        && !methods.iter().any(|it| it.eq_ignore_ascii_case(text)) =>
                {
                    self.code.warn(At { span, ..at }, PageWarning::FormMethod);
                }
                _ => {}
            }
        }
    }

    fn call(&mut self, at: At<'a>, control: &Control, values: Vec<Argument<'a>>) {
        // A scratch register may itself be an argument, and loading another into it would destroy
        // it.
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
            // The native would close the footer if it got the text, so the text is added
            // separately.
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
