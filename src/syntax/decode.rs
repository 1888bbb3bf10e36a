//! A file's bytes as text, the same however an editor saved it.

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line} is not valid UTF-8 text; save the file as UTF-8")]
pub(crate) struct DecodeError {
    pub line: u32,
}

/// Reads UTF-8, or UTF-16 with a byte-order mark. The result has no mark, and LF for line ends.
pub(crate) fn decode(bytes: Vec<u8>) -> Result<String, DecodeError> {
    let mut text = match bytes.as_slice() {
        [0xFF, 0xFE, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            error_after(&String::from_utf8_lossy(valid))
        })?,
    };
    // UTF-32, and UTF-16 without its mark, can pass for text that is full of NULs.
    if text.chars().take(2).any(|c| c == '\0') {
        return Err(DecodeError { line: 1 });
    }
    let marks = text.len() - text.trim_start_matches('\u{FEFF}').len();
    text.drain(..marks);
    Ok(with_lf(text))
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, DecodeError> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        let character = character.map_err(|_| error_after(&text))?;
        text.push(character);
    }
    if odd_byte.is_empty() { Ok(text) } else { Err(error_after(&text)) }
}

fn error_after(valid: &str) -> DecodeError {
    DecodeError { line: with_lf(valid.to_owned()).matches('\n').count() as u32 + 1 }
}

pub(crate) fn with_lf(text: String) -> String {
    if memchr::memchr(b'\r', text.as_bytes()).is_none() {
        return text;
    }
    let mut clean = String::with_capacity(text.len());
    let mut start = 0;
    for end in memchr::memchr_iter(b'\r', text.as_bytes()) {
        clean.push_str(&text[start..end]);
        start = end + 1;
        if !text[start..].starts_with('\n') {
            clean.push('\n');
        }
    }
    clean + &text[start..]
}
