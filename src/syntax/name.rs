//! What a name of a label, a local or a native may hold.

/// Whether a name can start with `c`, after its optional dot.
pub(crate) fn starts(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

pub(crate) fn continues(c: char) -> bool {
    if c.is_ascii() {
        return c.is_ascii_alphanumeric() || c == '_' || c == '.';
    }
    // The second test adds combining marks, without which many scripts cannot spell a word.
    c.is_alphanumeric() || unicode_ident::is_xid_continue(c)
}

pub(crate) fn is_valid(text: &str) -> bool {
    let text = text.strip_prefix('.').unwrap_or(text);
    text.starts_with(starts) && text.chars().all(continues)
}
