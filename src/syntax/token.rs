//! The grammar's smallest pieces: space, names, numbers and strings.

use std::borrow::Cow;

use nom::branch::alt;
use nom::bytes::complete::{tag, take_till, take_while, take_while_m_n};
use nom::character::complete::{char, one_of, satisfy, space1};
use nom::combinator::{consumed, map_opt, opt, peek, recognize, value};
use nom::error::{ErrorKind, ParseError};
use nom::sequence::{delimited, preceded, terminated};
use nom::{Err, Parser};

use super::ast::{Literal, Spanned};
use super::{SyntaxError, long_string};
use crate::diagnostic::quote;
use crate::syntax::name::{continues as continues_name, starts as starts_name};

pub(super) type Parsed<'a, T> = nom::IResult<&'a str, T, Refusal<'a>>;

/// A parser's error: empty when another alternative may fit, and the mistake when none can.
pub(super) struct Refusal<'a>(pub Option<Box<Spanned<'a, SyntaxError>>>);

impl<'a> ParseError<&'a str> for Refusal<'a> {
    fn from_error_kind(_: &'a str, _: ErrorKind) -> Self {
        Refusal(None)
    }

    fn append(_: &'a str, _: ErrorKind, other: Self) -> Self {
        other
    }
}

/// Where a piece that borrows from a text starts in it.
pub(crate) fn offset_in(text: &str, piece: &str) -> usize {
    piece.as_ptr().addr() - text.as_ptr().addr()
}

#[cold]
pub(super) fn mistake(span: &str, error: SyntaxError) -> Err<Refusal<'_>> {
    Err::Failure(Refusal(Some(Box::new(Spanned { value: error, span }))))
}

/// Skips space and runs `parser`. If it does not match, that is a syntax error, with no
/// backtracking.
pub(super) fn expect<'a, T>(
    wanted: &'static str,
    mut parser: impl Parser<&'a str, Output = T, Error = Refusal<'a>>,
) -> impl FnMut(&'a str) -> Parsed<'a, T> {
    move |input| {
        let input = input.trim_start();
        parser.parse(input).map_err(|error| match error {
            Err::Failure(_) => error,
            _ => {
                let piece = next_piece(input);
                mistake(piece, SyntaxError::expected(wanted, piece))
            }
        })
    }
}

/// The word or single character at the start of `input`; nothing at a comment.
fn next_piece(input: &str) -> &str {
    let length = match input.chars().next() {
        None | Some(';') => 0,
        Some(c) if continues_name(c) => input.find(|c| !continues_name(c)).unwrap_or(input.len()),
        Some(c) => c.len_utf8(),
    };
    &input[..length]
}

pub(super) fn spanned<'a, T>(
    parser: impl Parser<&'a str, Output = T, Error = Refusal<'a>>,
) -> impl Parser<&'a str, Output = Spanned<'a, T>, Error = Refusal<'a>> {
    consumed(parser).map(|(span, value)| Spanned { value, span })
}

pub(super) fn space(input: &str) -> Parsed<'_, ()> {
    Ok((input.trim_start(), ()))
}

pub(super) fn name(input: &str) -> Parsed<'_, &str> {
    recognize((opt(char('.')), satisfy(starts_name), take_while(continues_name))).parse(input)
}

/// A name such as `page-title`. Only a page's cells may have one, so it matches only before another
/// word, such as `db` or `res`.
pub(super) fn hyphenated_name(input: &str) -> Parsed<'_, &str> {
    let parts = recognize((name, char('-'), take_while(|c| c == '-' || continues_name(c))));
    terminated(parts, peek((space1, name))).parse(input)
}

pub(super) fn literal(input: &str) -> Parsed<'_, Literal<'_>> {
    alt((string.map(Literal::Text), number)).parse(input)
}

fn digits<'a>(radix: u32) -> impl Parser<&'a str, Output = &'a str, Error = Refusal<'a>> {
    let digit = satisfy(move |c| c.is_digit(radix));
    recognize((digit, take_while(move |c: char| c.is_digit(radix) || c == '_')))
}

enum Notation<'a> {
    Int { radix: u32, digits: &'a str },
    Float,
}

fn notation(input: &str) -> Parsed<'_, Notation<'_>> {
    let prefixed = |letters, radix| {
        preceded((char('0'), one_of(letters)), digits(radix))
            .map(move |digits| Notation::Int { radix, digits })
    };
    let fraction = opt((char('.'), digits(10)));
    let exponent = opt((one_of("eE"), opt(one_of("+-")), digits(10)));
    let decimal = (digits(10), fraction, exponent).map(|parts| match parts {
        (digits, None, None) => Notation::Int { radix: 10, digits },
        _ => Notation::Float,
    });
    alt((prefixed("xX", 16), prefixed("bB", 2), decimal)).parse(input)
}

fn number(input: &str) -> Parsed<'_, Literal<'_>> {
    let (rest, (span, (minus, notation, excess))) =
        consumed((opt(char('-')), notation, take_while(continues_name))).parse(input)?;
    let literal = match notation {
        _ if !excess.is_empty() => Err(SyntaxError::MalformedNumber(quote(span))),
        Notation::Int { radix, digits } => integer(minus.is_some(), radix, digits)
            .map(Literal::Int)
            .ok_or(SyntaxError::IntegerRange),
        Notation::Float => match span.replace('_', "").parse::<f64>() {
            Ok(float) if float.is_finite() => Ok(Literal::Float(float)),
            _ => Err(SyntaxError::FloatRange),
        },
    };
    Ok((rest, literal.map_err(|error| mistake(span, error))?))
}

fn integer(negative: bool, radix: u32, digits: &str) -> Option<i64> {
    let magnitude = digits
        .chars()
        .filter_map(|c| c.to_digit(radix))
        .try_fold(0u64, |sum, digit| sum.checked_mul(radix.into())?.checked_add(digit.into()))?;
    if negative { 0i64.checked_sub_unsigned(magnitude) } else { magnitude.try_into().ok() }
}

/// A string in quotes. It borrows unless it has an escape.
pub(super) fn string(input: &str) -> Parsed<'_, Cow<'_, str>> {
    if input.starts_with(long_string::QUOTES) {
        return long_string::parse(input, unescape, mistake);
    }
    let mut plain = take_till(|c| c == '"' || c == '\\' || c == '\n');
    let (mut rest, start) = preceded(char('"'), &mut plain).parse(input)?;
    let mut text = Cow::Borrowed(start);
    while rest.len() > 1 && rest.starts_with('\\') {
        let (after, (escaped, more)) = (escape, &mut plain).parse(rest)?;
        text.to_mut().push(escaped);
        text.to_mut().push_str(more);
        rest = after;
    }
    match rest.strip_prefix('"') {
        Some(rest) => Ok((rest, text)),
        None => Err(mistake(input, SyntaxError::OpenString)),
    }
}

fn unescape<'a>(mut line: &'a str, text: &mut String) -> Result<(), Err<Refusal<'a>>> {
    while let Some(at) = line.find('\\') {
        text.push_str(&line[..at]);
        let escaped;
        (line, escaped) = escape(&line[at..])?;
        text.push(escaped);
    }
    text.push_str(line);
    Ok(())
}

fn escape(input: &str) -> Parsed<'_, char> {
    let hex =
        delimited(tag("u{"), take_while_m_n(1, 6, |c: char| c.is_ascii_hexdigit()), char('}'));
    let meaning = alt((
        one_of("\"\\"),
        value('\n', char('n')),
        value('\t', char('t')),
        value('\r', char('r')),
        value('\0', char('0')),
        map_opt(hex, |hex| char::from_u32(u32::from_str_radix(hex, 16).ok()?)),
    ));
    preceded(char('\\'), meaning).parse(input).map_err(|_: Err<Refusal>| {
        let span = &input[..input.ceil_char_boundary(2)];
        match span {
            "\\u" => mistake(span, SyntaxError::UnicodeEscape),
            _ => mistake(span, SyntaxError::UnknownEscape(quote(span))),
        }
    })
}
