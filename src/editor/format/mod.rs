//! The one style of Flint code.
//!
//! Only the space between tokens and the case of keywords change, and a label gets a line of its own.

mod encoding;
mod layout;
mod spelling;
mod template;

use encoding::FileEncoding;

use crate::compile::ReadError;
use crate::diagnostic::{Diagnostic, Location};
use crate::syntax::page::Kind;
use crate::syntax::statements::statements;
use crate::syntax::{decode, first_mistake};

/// Formats decoded text. `path` tells its kind.
fn format(path: &str, text: &str) -> Result<String, Box<Diagnostic>> {
    if let Some((error, span)) = first_mistake(path, text) {
        let diagnostic = Diagnostic::error(&error, Location::in_text(path, text, span));
        return Err(diagnostic.with_hint(error.hint()).into());
    }
    Ok(match Kind::of(path) {
        Some(Kind::Template) => template::format(text),
        kind => layout::lay_out(statements(path, text), kind.is_some(), ""),
    })
}

/// The result has the encoding and the line ends that the file had.
pub(crate) fn format_file(path: &str, bytes: &[u8]) -> Result<Vec<u8>, Box<Diagnostic>> {
    let text = decode(bytes.to_vec()).map_err(|error| ReadError::from(error).at(path))?;
    let formatted = format(path, &text)?;
    Ok(if formatted == text {
        bytes.to_vec()
    } else {
        FileEncoding::as_in(bytes).encode(&formatted)
    })
}

/// Gives nothing for a text that does not parse.
pub(crate) fn format_text(path: &str, text: &str) -> Option<String> {
    String::from_utf8(format_file(path, text.as_bytes()).ok()?).ok()
}
