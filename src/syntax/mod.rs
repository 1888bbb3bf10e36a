//! Bytes to text to syntax tree.

pub(crate) mod ast;
mod decode;
mod error;
mod line;
mod long_string;
pub(crate) mod page;
pub(crate) mod statements;
mod token;

use std::cell::OnceCell;
use std::ops::Range;

pub(crate) use decode::{DecodeError, decode, with_lf};
pub(crate) use error::SyntaxError;

use ast::{Item, Line, Spanned};

/// Parses decoded text. A line with a mistake carries its error, and the rest are still read.
///
/// The lines are produced on demand, so a large file never has its whole tree in memory.
pub(crate) fn parse(text: &str) -> impl Iterator<Item = Line<'_>> {
    lines(text, 1).map(|(text, number)| line::parse(text, number))
}

fn has_long_string(text: &str) -> bool {
    memchr::memmem::find(text.as_bytes(), long_string::QUOTES.as_bytes()).is_some()
}

/// Each line with its number. One that holds a long string takes in all the lines of that.
fn lines(text: &str, mut number: u32) -> impl Iterator<Item = (&str, u32)> {
    let (mut rest, has_long_string) = (Some(text), has_long_string(text));
    std::iter::from_fn(move || {
        let (text, first) = (rest?, number);
        let end = match has_long_string {
            true => long_string::line_length(text),
            false => memchr::memchr(b'\n', text.as_bytes()).unwrap_or(text.len()),
        };
        if has_long_string {
            number += text[..end].matches('\n').count() as u32;
        }
        (rest, number) = (text.get(end + 1..), number + 1);
        Some((&text[..end], first))
    })
}

/// The first mistake in a file's syntax, with its place.
pub(crate) fn first_mistake(path: &str, text: &str) -> Option<(SyntaxError, Range<usize>)> {
    let mistake = |line: Line<'_>| {
        let Spanned { value, span } = line.item?.err().filter(|it| !it.value.is_warning())?;
        let start = statements::offset_in(text, span);
        Some((value, start..start + span.len()))
    };
    match page::is_page(path) {
        true => page::parse(path, "", text, &OnceCell::new()).into_iter().find_map(mistake),
        false => parse(text).find_map(mistake),
    }
}

/// The paths that a file names in `use`. Outside pages, only lines with that word are parsed.
pub(crate) fn uses(path: &str, text: &str) -> Vec<String> {
    let used = |line: Line<'_>| match line.item {
        Some(Ok(Item::Use(path))) => Some(path.value.into_owned()),
        _ => None,
    };
    if has_long_string(text) && !page::is_page(path) {
        return parse(text).filter_map(used).collect();
    }
    if page::is_page(path) {
        return page::parse(path, "", text, &OnceCell::new())
            .into_iter()
            .filter_map(used)
            .collect();
    }
    let bytes = text.as_bytes();
    let mut paths = Vec::new();
    let mut from = 0;
    while let Some(found) = memchr::memchr2(b'u', b'U', &bytes[from..]) {
        let at = from + found;
        from = at + 1;
        if bytes.get(at..at + 3).is_some_and(|word| word.eq_ignore_ascii_case(b"use")) {
            let start = memchr::memrchr(b'\n', &bytes[..at]).map_or(0, |end| end + 1);
            from = memchr::memchr(b'\n', &bytes[at..]).map_or(bytes.len(), |end| at + end);
            paths.extend(used(line::parse(&text[start..from], 0)));
        }
    }
    paths
}
