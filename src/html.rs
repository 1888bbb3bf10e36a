//! Escaping text for HTML, between tags or inside a quoted attribute.

fn entity(byte: u8) -> Option<&'static str> {
    match byte {
        b'&' => Some("&amp;"),
        b'<' => Some("&lt;"),
        b'>' => Some("&gt;"),
        b'"' => Some("&quot;"),
        b'\'' => Some("&#39;"),
        _ => None,
    }
}

pub(crate) fn needs_escaping(text: &str) -> bool {
    text.bytes().any(|byte| entity(byte).is_some())
}

/// Writes the escaped text, a run at a time.
#[inline]
pub(crate) fn escape(text: &str, mut write: impl FnMut(&str)) {
    let mut start = 0;
    for (at, byte) in text.bytes().enumerate() {
        if let Some(entity) = entity(byte) {
            write(&text[start..at]);
            write(entity);
            start = at + 1;
        }
    }
    write(&text[start..]);
}
