//! Escaping text for HTML, between tags or inside a quoted attribute.

/// One bit for each of the five characters, which are all below 64.
const RESERVED: u64 = 1 << b'&' | 1 << b'<' | 1 << b'>' | 1 << b'"' | 1 << b'\'';

#[inline(always)]
fn is_reserved(byte: u8) -> bool {
    byte < 64 && RESERVED >> byte & 1 == 1
}

#[inline]
pub(crate) fn needs_escaping(text: &str) -> bool {
    text.bytes().any(is_reserved)
}

/// Writes the escaped text, a run at a time. Each entity has its own call of `write`, so that its
/// length is a constant and the copy needs no `memcpy`.
#[inline(always)]
pub(crate) fn escape(mut text: &str, mut write: impl FnMut(&str)) {
    while let Some(at) = text.bytes().position(is_reserved) {
        write(&text[..at]);
        match text.as_bytes()[at] {
            b'&' => write("&amp;"),
            b'<' => write("&lt;"),
            b'>' => write("&gt;"),
            b'"' => write("&quot;"),
            _ => write("&#39;"),
        }
        text = &text[at + 1..];
    }
    write(text);
}
