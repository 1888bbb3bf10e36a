//! Cuts text into lines.

use super::long_string;

pub(super) fn has_long_string(text: &str) -> bool {
    memchr::memmem::find(text.as_bytes(), long_string::QUOTES.as_bytes()).is_some()
}

/// Each line with its number. A line with a long string extends over all the lines of the string.
pub(super) fn lines(text: &str, mut number: u32) -> impl Iterator<Item = (&str, u32)> {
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
