//! The kind of each word, for colours.

use serde_json::{Value, json};

use super::document::Document;
use super::names::{Role, words};

/// The protocol's name for each role.
const TYPES: [(&str, &[Role]); 9] = [
    ("keyword", &[Role::Keyword, Role::Instruction]),
    ("macro", &[Role::Command]),
    ("method", &[Role::Native]),
    ("variable", &[Role::Register, Role::Cell]),
    ("function", &[Role::Label, Role::LocalLabel]),
    ("parameter", &[Role::Local]),
    ("number", &[Role::Number]),
    ("string", &[Role::Text, Role::Path]),
    ("comment", &[Role::Comment]),
];

pub(super) fn legend() -> Value {
    json!({"tokenTypes": TYPES.map(|(name, _)| name), "tokenModifiers": ["declaration"]})
}

pub(super) fn of(document: &Document) -> Value {
    let (mut data, mut last) = (Vec::new(), (0, 0));
    for word in words(document) {
        let kind = TYPES.iter().position(|(_, roles)| roles.contains(&word.role)).unwrap_or(0);
        // Not every editor takes a token of several lines.
        for piece in word.text.split('\n').filter(|piece| !piece.is_empty()) {
            let (line, column) = document.line_and_column(document.span_of(piece).start);
            let step = if line == last.0 { column - last.1 } else { column };
            data.extend([
                line - last.0,
                step,
                piece.encode_utf16().count(),
                kind,
                word.is_definition.into(),
            ]);
            last = (line, column);
        }
    }
    json!({"data": data})
}
