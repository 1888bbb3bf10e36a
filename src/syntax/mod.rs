//! Bytes to text to syntax tree.

pub(crate) mod ast;
mod decode;
mod error;
mod line;
mod token;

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

/// The paths that a file names in `use`. Only lines that hold that word are parsed.
pub(crate) fn uses(text: &str) -> Vec<String> {
    let bytes = text.as_bytes();
    let mut paths = Vec::new();
    let mut from = 0;
    while let Some(found) = memchr::memchr2(b'u', b'U', &bytes[from..]) {
        let at = from + found;
        from = at + 1;
        if bytes.get(at..at + 3).is_some_and(|word| word.eq_ignore_ascii_case(b"use")) {
            let start = memchr::memrchr(b'\n', &bytes[..at]).map_or(0, |end| end + 1);
            from = memchr::memchr(b'\n', &bytes[at..]).map_or(bytes.len(), |end| at + end);
            if let Some(Ok(Item::Use(path))) = line::parse(&text[start..from], 0).item {
                paths.push(path.value.into_owned());
            }
        }
    }
    paths
}
