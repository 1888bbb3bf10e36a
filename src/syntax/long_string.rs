//! Strings between `"""`, which may span lines.

use std::borrow::Cow;

use super::SyntaxError;

pub(super) const QUOTES: &str = "\"\"\"";

/// The length of the long string that `input` starts with, quotes included, if it closes. Of more
/// than three quotes in a row, the last three close it.
pub(super) fn length(input: &str) -> Option<usize> {
    let (bytes, mut at) = (input.as_bytes(), QUOTES.len());
    loop {
        at += memchr::memchr2(b'"', b'\\', bytes.get(at..)?)?;
        let quotes = bytes[at..].iter().take_while(|byte| **byte == b'"').count();
        match quotes {
            0 => at += 2,
            1 | 2 => at += quotes,
            _ => return Some(at + quotes),
        }
    }
}

/// The length of the first line of `text`, which goes on through any long string in it.
pub(super) fn line_length(text: &str) -> usize {
    let (bytes, mut at, mut is_in_string) = (text.as_bytes(), 0, false);
    while let Some(byte) = bytes.get(at) {
        at += match byte {
            b'\n' => break,
            b';' if !is_in_string => {
                memchr::memchr(b'\n', &bytes[at..]).unwrap_or(bytes.len() - at)
            }
            b'"' if !is_in_string && text[at..].starts_with(QUOTES) => {
                length(&text[at..]).unwrap_or(bytes.len() - at)
            }
            b'\\' if is_in_string && bytes.get(at + 1).is_some_and(|next| *next != b'\n') => 2,
            other => {
                is_in_string ^= *other == b'"';
                1
            }
        };
    }
    at
}

/// The lines of a long string, from what lies between its quotes, with their escapes still in.
pub(super) fn lines(inside: &str) -> impl Iterator<Item = &str> {
    let is_blank = |text: &str| text.chars().all(char::is_whitespace);
    let (body, indentation) = match inside.rsplit_once('\n') {
        Some((body, last)) if is_blank(last) => (body, last),
        _ => (inside, ""),
    };
    // Trailing spaces are invisible, so a first line of only spaces is dropped like an empty one.
    let starts_below = inside.split_once('\n').is_some_and(|(first, _)| is_blank(first));
    body.split('\n').enumerate().skip(starts_below.into()).map(move |(index, line)| {
        let shared = line.chars().zip(indentation.chars()).take_while(|(own, other)| own == other);
        &line[if index == 0 { 0 } else { shared.map(|(c, _)| c.len_utf8()).sum() }..]
    })
}

/// Reads the long string that `input` starts with. `unescape` appends one line to the result.
pub(super) fn parse<'a, E>(
    input: &'a str,
    unescape: impl Fn(&'a str, &mut String) -> Result<(), E>,
    mistake: impl Fn(&'a str, SyntaxError) -> E,
) -> Result<(&'a str, Cow<'a, str>), E> {
    let end = length(input)
        .ok_or_else(|| mistake(&input[..QUOTES.len()], SyntaxError::OpenLongString))?;
    let mut text = String::with_capacity(end);
    for (index, line) in lines(&input[QUOTES.len()..end - QUOTES.len()]).enumerate() {
        text.extend((index > 0).then_some('\n'));
        unescape(line, &mut text)?;
    }
    Ok((&input[end..], text.into()))
}
