//! The arguments of a command in `.render`.
//!
//! ```text
//! values = [value {"," value} [","]]
//! value  = string | register | the name of a cell | a bare word
//! ```

use hashbrown::HashSet;
use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::take_till1;
use nom::combinator::all_consuming;

use super::code::{At, Code};
use super::error::PageWarning;
use crate::diagnostic::quote;
use crate::isa::{JsonLiteral, Register};
use crate::syntax::ast::{Argument, Literal, Spanned};
use crate::syntax::error::CURLY_QUOTES;
use crate::syntax::line::{self, TrailingComma};
use crate::syntax::token::{Parsed, literal, offset_in, string};
use crate::web::controls::{Control, Kind};

pub(super) type Values<'a> = Vec<Spanned<'a, Argument<'a>>>;

/// Reads the rest of a command's line. `cells` are the names that the page declares.
pub(super) fn parse<'a>(input: &'a str, cells: &HashSet<&str>) -> Parsed<'a, Values<'a>> {
    let ends_word =
        |c: char| c.is_whitespace() || ",;\"'[]".contains(c) || CURLY_QUOTES.contains(&c);
    let meaning = |word: &'a str| match Register::from_name(word) {
        _ if cells.contains(word) => Argument::Name(word),
        Some(register) => Argument::Register(register),
        None => Argument::text(word),
    };
    line::separated(input, TrailingComma::Allowed, |input| {
        alt((string.map(Literal::Text).map(Argument::Literal), take_till1(ends_word).map(meaning)))
            .parse(input)
    })
}

/// A bare word is shown as it is written, so that `9.90` keeps its zero. It is a number or JSON only
/// for a parameter that uses its value.
pub(super) fn typed_for<'a>(control: &Control, values: Values<'a>) -> Vec<Argument<'a>> {
    let typed = |(index, Spanned { value, span }): (usize, Spanned<'a, Argument<'a>>)| {
        let kind = control.parameters.get(index).map_or(Kind::Cell, |(_, kind)| *kind);
        match all_consuming(literal).parse(span) {
            _ if kind.is_state() && JsonLiteral::from_name(span).is_some() => Argument::Name(span),
            Ok((_, number)) if kind.takes_number() => Argument::Literal(number),
            _ => value,
        }
    };
    values.into_iter().enumerate().map(typed).collect()
}

/// Warns of bare words that a reader may take for something else. `line` holds all of them.
pub(super) fn warn_of_ambiguity<'a>(line: At<'a>, values: &Values<'a>, code: &mut Code<'a>) {
    for Spanned { value, span } in values.iter().filter(|it| !it.span.starts_with('"')) {
        let taken_as = match value {
            Argument::Register(register) if span.starts_with('R') => {
                Some(("a register", *register))
            }
            Argument::Literal(_) => Register::from_padded_name(span).map(|it| ("text", it)),
            _ => None,
        };
        if let Some((taken_as, register)) = taken_as {
            let (word, register) = (quote(span), register.to_string());
            code.warn(
                At { span, ..line },
                PageWarning::RegisterOrText { word, taken_as, register },
            );
        }
        let after = &line.span[offset_in(line.span, span) + span.len()..];
        let goes_on = |comment: &str| comment.starts_with(|c: char| !c.is_whitespace());
        if matches!(value, Argument::Literal(_)) && after.strip_prefix(';').is_some_and(goes_on) {
            code.warn(At { span: &after[..1], ..line }, PageWarning::CommentInWord);
        }
    }
}
