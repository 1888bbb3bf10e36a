//! Bytes to text to syntax tree.

pub(crate) mod ast;
mod decode;
mod error;
mod line;
pub(crate) mod page;
mod token;

use std::cell::OnceCell;

pub(crate) use decode::{DecodeError, decode};
pub(crate) use error::SyntaxError;

use ast::{Item, Line};

/// Parses decoded text. A line with a mistake carries its error, and the rest are still read.
///
/// The lines are produced on demand, so a large file never has its whole tree in memory.
pub(crate) fn parse(text: &str) -> impl Iterator<Item = Line<'_>> {
    lines(text).zip(1..).map(|(text, number)| line::parse(text, number))
}

fn lines(text: &str) -> impl Iterator<Item = &str> {
    let mut start = 0;
    memchr::memchr_iter(b'\n', text.as_bytes()).chain([text.len()]).map(move |end| {
        let line = &text[start..end];
        start = end + 1;
        line
    })
}

/// The paths that a file names in `use`. Outside pages, only lines with that word are parsed.
pub(crate) fn uses(path: &str, text: &str) -> Vec<String> {
    let used = |line: Line<'_>| match line.item {
        Some(Ok(Item::Use(path))) => Some(path.value.into_owned()),
        _ => None,
    };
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
