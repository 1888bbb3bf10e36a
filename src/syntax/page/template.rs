//! `*.flint.html`
//!
//! ```text
//! template = {directive} {text | "<%=" (register | literal) "%>" | "<%" {line} "%>"}
//! ```

use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::{tag, take_till, take_until};
use nom::character::complete::{char, none_of};
use nom::combinator::{eof, map_opt, not, opt, recognize, rest};
use nom::multi::many0_count;
use nom::sequence::{preceded, terminated};

use super::code::{At, Code, SCRATCH};
use super::{PageError, directive};
use crate::isa::Register;
use crate::syntax::ast::Argument;
use crate::syntax::line::{self, finish};
use crate::syntax::lines::lines;
use crate::syntax::long_string;
use crate::syntax::token::{Parsed, Refusal, expect, literal, name};

pub(super) fn parse<'a>(text: &'a str, code: &mut Code<'a>) {
    let (mut input, mut line) = skip_directives(text, code);
    while let Ok((after, span)) = markup(input) {
        if !span.is_empty() {
            let at = At { line, span };
            let register = code.load(at, Argument::text(span), SCRATCH[0]);
            code.extend_html(at, "string.concat", &[register]);
            line += breaks(span);
        }
        let Some(inside) = after.strip_prefix("<%") else { break };
        let Ok((after, block)) = terminated(block, tag("%>")).parse(inside) else {
            code.error(At { line, span: &after[..2] }, PageError::OpenTag);
            break;
        };
        match block.strip_prefix('=') {
            Some(shown) => show(At { line, span: shown }, code),
            None => lines(block, line).for_each(|it| code.push(line::parse(it.0, it.1))),
        }
        (input, line) = (after, line + breaks(block));
    }
    code.send();
}

/// A piece of code in a template: a directive, or what stands between a pair of tags.
pub(crate) struct Island<'a> {
    pub code: &'a str,
    pub line: u32,
    pub is_directive: bool,
    pub is_shown: bool,
}

/// The pieces of code in a template, in order. An unclosed tag ends at the next line break or `<`.
pub(crate) fn islands(text: &str) -> Vec<Island<'_>> {
    let (mut input, mut line) = skip_directives(text, &mut Code::new(text));
    let top = text[..text.len() - input.len()]
        .lines()
        .zip(1..)
        .filter(|(code, _)| !code.trim().is_empty());
    let mut islands: Vec<_> = top
        .map(|(code, line)| Island { code, line, is_directive: true, is_shown: false })
        .collect();
    while let Some((markup, inside)) = input.split_once("<%") {
        let open = || inside.split_at(inside.find(['\n', '<']).unwrap_or(inside.len()));
        let (code, after) = terminated(block, tag("%>"))
            .parse(inside)
            .map_or_else(|_| open(), |(after, code)| (code, after));
        line += breaks(markup);
        let shown = code.strip_prefix('=');
        islands.push(Island {
            code: shown.unwrap_or(code),
            line,
            is_directive: false,
            is_shown: shown.is_some(),
        });
        (input, line) = (after, line + breaks(code));
    }
    islands
}

fn breaks(piece: &str) -> u32 {
    piece.matches('\n').count() as u32
}

/// Parses the directives at the top. Returns the rest of the text and the number of its first line.
fn skip_directives<'a>(text: &'a str, code: &mut Code<'a>) -> (&'a str, u32) {
    let (mut body, mut offset) = ((text, 1), 0);
    for (line, number) in text.split_inclusive('\n').zip(1..) {
        offset += line.len();
        if directive::parse(line.trim_end(), number, code) {
            body = (&text[offset..], number + 1);
        } else if !line.trim().is_empty() {
            break;
        }
    }
    body
}

fn markup(input: &str) -> Parsed<'_, &str> {
    alt((take_until("<%"), rest)).parse(input)
}

/// The code up to the first `%>` outside a string. It also stops at a `<%`, which means that a `%>`
/// is missing.
fn block<'a>(input: &'a str) -> Parsed<'a, &'a str> {
    let inner = |stops| preceded(not(alt((tag("%>"), tag("<%")))), none_of(stops));
    let plain = || take_till(|c| matches!(c, '"' | '\\' | '\n'));
    let escapes = many0_count((char('\\'), opt(none_of("\n")), plain()));
    let string = recognize((char('"'), plain(), escapes, char('"')));
    let long = |input: &'a str| {
        let length =
            input.starts_with(long_string::QUOTES).then(|| long_string::length(input)).flatten();
        let (string, rest) = input.split_at(length.ok_or(nom::Err::Error(Refusal(None)))?);
        Ok((rest, string))
    };
    let comment = recognize((char(';'), many0_count(inner("\n"))));
    // An unclosed string is reported when its line is parsed. No later quote on the line can close
    // either, so none of them is tried as the start of a string.
    let open_string = recognize((char('"'), many0_count(inner("\n"))));
    recognize(many0_count(alt((long, string, open_string, comment, recognize(inner(""))))))
        .parse(input)
}

/// Appends a value's display form, escaped.
fn show<'a>(at: At<'a>, code: &mut Code<'a>) {
    let register = map_opt(name, Register::from_padded_name).map(Argument::Register);
    let value =
        expect("a register, a number or a string", alt((register, literal.map(Argument::Literal))));
    match finish(at.span, terminated(value, expect("`%>`", eof)).parse(at.span)) {
        Ok(value) => {
            let register = code.load(at, value, SCRATCH[0]);
            code.call(at, SCRATCH[0], "string.from", &[register]);
            code.call(at, SCRATCH[0], "string.escape_html", &[SCRATCH[0]]);
            code.extend_html(at, "string.concat", &[SCRATCH[0]]);
        }
        Err(mistake) => code.item(at.line, Err(mistake)),
    }
}
