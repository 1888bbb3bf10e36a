//! The grammar of one line.
//!
//! ```text
//! line        = [name ":"] [item] [";" comment]
//! item        = "section" name | "use" string | "data" literal | "res" integer
//!             | ["route"] method string "->" name | name [argument {"," argument}]
//! argument    = register | name | literal | "[" register "]"
//! ```

use std::borrow::Cow;

use nom::branch::alt;
use nom::bytes::complete::tag;
use nom::character::complete::char;
use nom::combinator::{eof, map_opt, opt, peek, value};
use nom::sequence::{delimited, preceded, terminated};
use nom::{Err, Parser};

use super::SyntaxError;
use super::ast::{Argument, Instruction, Item, Line, Literal, Name, Route, Section, Spanned};
use super::token::{Parsed, Refusal, expect, literal, mistake, name, space, spanned, string};
use crate::diagnostic::quote;
use crate::isa::Register;
use crate::web::route::Method;

pub(super) fn parse(text: &str, number: u32) -> Line<'_> {
    let (rest, label) = label(text).map_or((text, None), |(rest, label)| (rest, Some(label)));
    let item = end(rest).is_err().then(|| finish(rest, item(rest)));
    Line { number, label, item }
}

/// Turns a parser's result into its value or its syntax error. The parser should use `expect` at
/// every step, since a plain mismatch gets only a vague message.
pub(super) fn finish<'a, T>(
    input: &'a str,
    parsed: Parsed<'a, T>,
) -> Result<T, Spanned<'a, SyntaxError>> {
    match parsed {
        Ok((_, value)) => Ok(value),
        Err(Err::Failure(Refusal(Some(mistake)))) => Err(*mistake),
        Err(_) => Err(Spanned { value: SyntaxError::expected("an item", input), span: input }),
    }
}

pub(super) fn word(input: &str) -> Parsed<'_, Name<'_>> {
    name.map(|text| Spanned { value: text, span: text }).parse(input)
}

pub(super) fn label(input: &str) -> Parsed<'_, Name<'_>> {
    delimited(space, word, (space, char(':'))).parse(input)
}

/// The end of the line's content: nothing more, or a comment.
pub(super) fn end(input: &str) -> Parsed<'_, ()> {
    value((), (space, alt((eof, peek(tag(";")))))).parse(input)
}

pub(super) fn last<'a, T>(
    parser: impl Parser<&'a str, Output = T, Error = Refusal<'a>>,
) -> impl Parser<&'a str, Output = T, Error = Refusal<'a>> {
    terminated(parser, expect("the end of the line", end))
}

fn item(input: &str) -> Parsed<'_, Item<'_>> {
    let (rest, head) = expect("an instruction or a label", word).parse(input)?;
    let is = |keyword: &str| head.value.eq_ignore_ascii_case(keyword);
    if is("section") {
        last(section).map(Item::Section).parse(rest)
    } else if is("use") {
        last(quoted_path).map(Item::Use).parse(rest)
    } else if is("data") {
        last(datum).map(Item::Data).parse(rest)
    } else if is("res") {
        last(cell_count).map(Item::Reserve).parse(rest)
    } else if is("route") {
        route(rest, true)
    } else if Method::from_name(head.value).is_some() || starts_like_a_route(rest) {
        route(input, false)
    } else {
        let instruction =
            |arguments| Item::Instruction(Instruction { mnemonic: head.clone(), arguments });
        separated(rest, TrailingComma::Refused, argument)
            .map(|(rest, arguments)| (rest, instruction(arguments)))
    }
}

fn starts_like_a_route(after_method: &str) -> bool {
    (space, string, space, tag("->")).parse(after_method).is_ok()
}

fn section(input: &str) -> Parsed<'_, Spanned<'_, Section>> {
    let (rest, span) = expect("a section's name", name).parse(input)?;
    match Section::ALL.into_iter().find(|section| section.name().eq_ignore_ascii_case(span)) {
        Some(value) => Ok((rest, Spanned { value, span })),
        None => Err(mistake(span, SyntaxError::UnknownSection(quote(span)))),
    }
}

pub(super) fn quoted_path(input: &str) -> Parsed<'_, Spanned<'_, Cow<'_, str>>> {
    expect("a path in quotes", spanned(string)).parse(input)
}

pub(super) fn datum(input: &str) -> Parsed<'_, Spanned<'_, Literal<'_>>> {
    expect("an int, a float or a string", spanned(literal)).parse(input)
}

pub(super) fn cell_count(input: &str) -> Parsed<'_, Spanned<'_, i64>> {
    let int = map_opt(literal, |literal| match literal {
        Literal::Int(count) => Some(count),
        _ => None,
    });
    expect("a count of cells", spanned(int)).parse(input)
}

pub(super) fn method(input: &str) -> Parsed<'_, Spanned<'_, Method>> {
    let (rest, span) = expect("an HTTP method", name).parse(input)?;
    match Method::from_name(span) {
        Some(value) => Ok((rest, Spanned { value, span })),
        None => Err(mistake(span, SyntaxError::UnknownMethod(quote(span)))),
    }
}

fn route(input: &str, has_keyword: bool) -> Parsed<'_, Item<'_>> {
    let handler = preceded(expect("`->`", tag("->")), expect("the handler's label", word));
    last((method, quoted_path, handler))
        .map(|(method, path, handler)| Item::Route(Route { has_keyword, method, path, handler }))
        .parse(input)
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum TrailingComma {
    Allowed,
    Refused,
}

/// All that is left of the line, as arguments between commas.
pub(super) fn separated<'a>(
    mut input: &'a str,
    trailing: TrailingComma,
    argument: impl Fn(&'a str) -> Parsed<'a, Argument<'a>>,
) -> Parsed<'a, Vec<Spanned<'a, Argument<'a>>>> {
    let mut arguments = Vec::new();
    let mut more = end(input).is_err();
    while more {
        let comma = terminated(opt(preceded(space, char(','))), space);
        let (rest, (argument, comma)) =
            (expect("an operand", spanned(&argument)), comma).parse(input)?;
        arguments.push(argument);
        input = rest;
        more = comma.is_some() && (trailing == TrailingComma::Refused || end(input).is_err());
    }
    expect("`,` or the end of the line", end).parse(input).map(|(rest, ())| (rest, arguments))
}

fn argument(input: &str) -> Parsed<'_, Argument<'_>> {
    let register = expect("a register", map_opt(name, Register::from_padded_name));
    alt((
        name.map(|name| match Register::from_name(name) {
            Some(register) if name.starts_with('r') => Argument::Register(register),
            _ => Argument::Name(name),
        }),
        literal.map(Argument::Literal),
        delimited(char('['), register, expect("`]`", char(']'))).map(Argument::Cell),
    ))
    .parse(input)
}
