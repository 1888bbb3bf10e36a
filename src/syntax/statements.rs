//! Code as it is written, with its comments, for tools that show or change it.
//!
//! Nothing here fails: half-typed text gives the pieces that it has.

use nom::Parser;
use nom::character::complete::char;
use nom::combinator::{opt, recognize};

use super::ast::Section;
use super::lines::lines;
use super::page::{self, Kind};
use super::token::{hyphenated_name, name, offset_in};
use super::{line, long_string};

/// The first words that are neither instructions nor commands nor methods.
pub(crate) const KEYWORDS: [&str; 9] =
    ["section", "use", "route", "data", "res", "end", "@use", "@page", "@route"];

/// Where a statement stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Context {
    Section(Section),
    Render,
    /// Between `<%=` and `%>`.
    Shown,
}

impl Context {
    fn is_among_cells(self) -> bool {
        matches!(self, Context::Section(Section::Data | Section::Bss))
    }
}

/// One line of code, with all the lines of a long string in it. Each piece borrows from the text.
#[derive(Clone, Debug)]
pub(crate) struct Statement<'a> {
    pub whole: &'a str,
    pub line: u32,
    pub context: Context,
    /// Without its colon.
    pub label: Option<&'a str>,
    /// The first word after the label.
    pub head: Option<&'a str>,
    /// Words, strings, commas, brackets and arrows.
    pub tokens: Vec<&'a str>,
    pub comment: Option<&'a str>,
}

impl<'a> Statement<'a> {
    fn new(whole: &'a str, line: u32, context: Context) -> Statement<'a> {
        let (rest, label) =
            line::label(whole).map_or((whole, None), |(rest, it)| (rest, Some(it.value)));
        let head = match hyphenated_name(rest.trim_start()) {
            Ok(cell) if context.is_among_cells() => Ok(cell),
            _ => recognize((opt(char('@')), name, opt(char('*')))).parse(rest.trim_start()),
        };
        let head = head.ok().filter(|_| context != Context::Shown);
        let (mut rest, head) = head.map_or((rest, None), |(rest, head)| (rest, Some(head)));
        let mut tokens = Vec::new();
        loop {
            rest = rest.trim_start();
            if rest.is_empty() || rest.starts_with(';') {
                let comment = Some(rest.trim_end()).filter(|comment| !comment.is_empty());
                return Statement { whole, line, context, label, head, tokens, comment };
            }
            let token;
            (token, rest) = rest.split_at(token_length(rest, context));
            tokens.push(token);
        }
    }

    pub fn is(&self, keyword: &str) -> bool {
        self.head.is_some_and(|head| head.eq_ignore_ascii_case(keyword))
    }

    /// Whether an HTTP method may follow its head.
    pub fn takes_method(&self) -> bool {
        ["route", "@route", "@page"].into_iter().any(|keyword| self.is(keyword))
    }

    pub fn is_among_cells(&self) -> bool {
        self.context.is_among_cells()
    }

    /// Whether the head is a cell's name, as in `title db "Home"` in a `.flint.ui` page.
    pub fn names_cell(&self, is_page: bool) -> bool {
        let is_keyword =
            |token: &&str| ["db", "data", "res"].iter().any(|it| it.eq_ignore_ascii_case(token));
        is_page
            && self.label.is_none()
            && self.is_among_cells()
            && self.tokens.first().is_some_and(is_keyword)
    }

    /// From the head to the last token.
    pub fn item(&self) -> &'a str {
        let first = self.head.or(self.tokens.first().copied()).unwrap_or(&self.whole[..0]);
        let last = self.tokens.last().copied().unwrap_or(first);
        &self.whole[offset_in(self.whole, first)..offset_in(self.whole, last) + last.len()]
    }

    /// The section that it starts, if it does.
    fn heading(&self) -> Option<Context> {
        let name = self.tokens.first().filter(|_| self.is("section"))?;
        let section = Section::ALL.into_iter().find(|it| it.name().eq_ignore_ascii_case(name));
        section
            .map(Context::Section)
            .or(name.eq_ignore_ascii_case(".render").then_some(Context::Render))
    }
}

fn token_length(text: &str, context: Context) -> usize {
    match text.as_bytes() {
        [b'"', b'"', b'"', ..] => long_string::length(text).unwrap_or(text.len()),
        [b'"', inside @ ..] => {
            let mut is_escaped = false;
            let closes = |byte: &u8| {
                let was_escaped = std::mem::replace(&mut is_escaped, false);
                is_escaped = !was_escaped && *byte == b'\\';
                !was_escaped && *byte == b'"'
            };
            inside.iter().position(closes).map_or(text.len(), |end| end + 2)
        }
        [b'-', b'>', ..] if context != Context::Render => 2,
        [b',' | b'[' | b']', ..] => 1,
        _ => text.find(|c: char| c.is_whitespace() || ",;\"[]".contains(c)).unwrap_or(text.len()),
    }
}

/// The statements of some lines of code, blank ones included.
pub(crate) fn of_code(
    code: &str,
    first_line: u32,
    mut context: Context,
) -> impl Iterator<Item = Statement<'_>> {
    lines(code, first_line).map(move |(whole, line)| {
        let statement = Statement::new(whole, line, context);
        context = statement.heading().unwrap_or(context);
        statement
    })
}

/// The statements of a source file or a page, in order.
pub(crate) fn statements<'a>(
    path: &str,
    text: &'a str,
) -> Box<dyn Iterator<Item = Statement<'a>> + 'a> {
    let start = Context::Section(Section::Text);
    match Kind::of(path) {
        Some(Kind::Template) => Box::new(page::islands(text).into_iter().flat_map(move |island| {
            of_code(island.code, island.line, if island.is_shown { Context::Shown } else { start })
        })),
        Some(Kind::Controls) | None => Box::new(of_code(text, 1, start)),
    }
}
