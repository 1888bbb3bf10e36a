//! Bytes to text to syntax tree.

pub(crate) mod ast;
mod decode;
mod error;
mod line;
mod lines;
mod long_string;
pub(crate) mod name;
pub(crate) mod page;
pub(crate) mod statements;
mod token;

use std::cell::OnceCell;
use std::ops::Range;

pub(crate) use decode::{DecodeError, decode, with_lf};
pub(crate) use error::SyntaxError;
pub(crate) use token::offset_in;

use ast::{Item, Line, Spanned};
use lines::{has_long_string, lines};

/// Parses decoded text. A line with a mistake carries its error, and the rest are still read.
///
/// The lines are produced on demand, so a large file never has its whole tree in memory.
pub(crate) fn parse(text: &str) -> impl Iterator<Item = Line<'_>> {
    lines(text, 1).map(|(text, number)| line::parse(text, number))
}

/// The first mistake in a file's syntax, with its place.
pub(crate) fn first_mistake(path: &str, text: &str) -> Option<(SyntaxError, Range<usize>)> {
    let mistake = |line: Line<'_>| {
        let Spanned { value, span } = line.item?.err().filter(|it| !it.value.is_warning())?;
        let start = offset_in(text, span);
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
