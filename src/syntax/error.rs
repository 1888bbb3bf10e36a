//! What can be wrong with the form of a line.

use super::page::PageError;
use crate::diagnostic::quote;

pub(super) const CURLY_QUOTES: [char; 9] = ['“', '”', '„', '‟', '‘', '’', '‚', '«', '»'];

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum SyntaxError {
    #[error("expected {wanted}, found {found}")]
    Expected { wanted: &'static str, found: Found },
    #[error("curly quote `{0}` outside a string")]
    CurlyQuote(char),
    #[error("this string does not close on its line")]
    OpenString,
    #[error("this long string never closes")]
    OpenLongString,
    #[error("unknown escape `{0}`")]
    UnknownEscape(String),
    #[error("invalid Unicode escape")]
    UnicodeEscape,
    #[error("`{0}` is not a number")]
    MalformedNumber(String),
    #[error("this integer does not fit in 64 bits")]
    IntegerRange,
    #[error("this float is too large")]
    FloatRange,
    #[error("unknown section `{0}`")]
    UnknownSection(String),
    #[error("unknown HTTP method `{0}`")]
    UnknownMethod(String),
    #[error(transparent)]
    Page(PageError),
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Found {
    #[error("the end of the line")]
    End,
    #[error("`{0}`")]
    Text(String),
    /// Shown with its code point, since it may be invisible or look like another character.
    #[error("the character `{}` (U+{:04X})", .0.escape_debug(), u32::from(*.0))]
    Character(char),
}

impl SyntaxError {
    /// Whether the file still compiles.
    pub fn is_warning(&self) -> bool {
        matches!(self, SyntaxError::Page(PageError::Warning(_)))
    }

    /// The error for `piece`, which stands where something else was wanted.
    pub(super) fn expected(wanted: &'static str, piece: &str) -> SyntaxError {
        let found = match piece.chars().next() {
            None => Found::End,
            Some(c) if CURLY_QUOTES.contains(&c) => return SyntaxError::CurlyQuote(c),
            Some(c) if c.is_ascii_graphic() || c.is_alphanumeric() => Found::Text(quote(piece)),
            Some(c) => Found::Character(c),
        };
        SyntaxError::Expected { wanted, found }
    }

    pub fn hint(&self) -> Option<String> {
        let hint = match self {
            SyntaxError::Page(error) => return error.hint(),
            SyntaxError::Expected { found: Found::Text(text), .. } => match text.as_str() {
                "#" | "/" => "a comment starts with `;`",
                "'" => "a string goes between double quotes",
                _ => return None,
            },
            SyntaxError::CurlyQuote(_) => "write a straight `\"` instead",
            SyntaxError::OpenString => {
                "add a `\"`; a string of several lines goes between `\"\"\"`"
            }
            SyntaxError::OpenLongString => "end it with `\"\"\"`",
            SyntaxError::UnknownEscape(_) => {
                r#"the escapes are \" \\ \n \t \r \0 and \u{…}; write \\ for a backslash"#
            }
            SyntaxError::UnicodeEscape => r"write a character's number in hex, as in \u{1F600}",
            SyntaxError::MalformedNumber(_) => {
                "numbers look like 42, -7, 1_000, 0xFF, 0b101, 3.14 or 1e-9"
            }
            SyntaxError::IntegerRange => {
                "integers go from -9223372036854775808 to 9223372036854775807"
            }
            SyntaxError::UnknownSection(_) => {
                "the sections are .text, .data, .bss, .route and, in a page, .render"
            }
            SyntaxError::UnknownMethod(_) => {
                "the methods are GET, POST, PUT, PATCH, DELETE, HEAD and OPTIONS; the hooks, BEFORE and ERROR"
            }
            _ => return None,
        };
        Some(hint.to_owned())
    }
}
