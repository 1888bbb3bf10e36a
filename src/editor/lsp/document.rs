//! One file's text, and positions in it as the protocol counts them: in lines and UTF-16 units.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use crate::editor::format_text;
use crate::syntax::offset_in;
use crate::syntax::statements::{Statement, statements};
use crate::syntax::with_lf;
use crate::web::route::encode_path;

#[derive(Clone)]
pub(super) struct Document {
    pub uri: String,
    /// The real path. A document that is no file gets one in a folder that does not exist.
    pub path: PathBuf,
    /// With LF for line ends, and a space for a byte-order mark, so that positions stay the same.
    pub text: Arc<str>,
    pub version: Option<i64>,
    line_end: &'static str,
    line_starts: Arc<[usize]>,
}

/// The path in a `file:` URI, with the links in it resolved as far as it exists.
pub(super) fn path_of(uri: &str) -> Option<PathBuf> {
    let encoded = uri.strip_prefix("file:")?;
    let encoded =
        encoded.strip_prefix("//localhost").or(encoded.strip_prefix("//")).unwrap_or(encoded);
    let decoded = percent_decode_str(encoded).decode_utf8().ok()?;
    let path = Path::new(decoded.strip_prefix('/').filter(|_| cfg!(windows)).unwrap_or(&decoded));
    let real = |part: &Path| {
        Some(part.canonicalize().ok()?.iter().chain(path.strip_prefix(part).ok()?).collect())
    };
    path.ancestors().find_map(real)
}

pub(super) fn uri_of(path: &Path) -> String {
    let path = path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    format!("file:///{}", encode_path(path.trim_start_matches(['/', '?'])))
}

impl Document {
    pub fn new(uri: String, path: PathBuf, text: &str) -> Document {
        let line_end = if text.contains("\r\n") { "\r\n" } else { "\n" };
        let mut text = with_lf(text.to_owned());
        if text.starts_with('\u{FEFF}') {
            text.replace_range(..'\u{FEFF}'.len_utf8(), " ");
        }
        let line_starts = [0]
            .into_iter()
            .chain(memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1))
            .collect();
        Document { uri, path, text: text.into(), version: None, line_end, line_starts }
    }

    pub fn name(&self) -> &str {
        self.path.to_str().unwrap_or_default()
    }

    pub fn statements(&self) -> impl Iterator<Item = Statement<'_>> {
        statements(self.name(), &self.text)
    }

    /// Applies one of a `didChange`'s changes.
    pub fn apply(&mut self, change: &Value) -> Option<()> {
        let (new, is_whole) = (change["text"].as_str()?, change["range"].is_null());
        let Range { start, end } =
            if is_whole { 0..self.text.len() } else { self.span(&change["range"])? };
        let changed = Document::new(
            self.uri.clone(),
            self.path.clone(),
            &[&self.text[..start], new, &self.text[end..]].concat(),
        );
        *self = Document {
            line_end: if is_whole { changed.line_end } else { self.line_end },
            ..changed
        };
        Some(())
    }

    /// Where a line lies, counted from 0, without its line feed.
    pub fn line(&self, index: usize) -> Range<usize> {
        let start = |index: usize| self.line_starts.get(index).copied();
        start(index).unwrap_or(self.text.len())
            ..start(index.saturating_add(1)).map_or(self.text.len(), |next| next - 1)
    }

    /// A position beyond its line counts as that line's end.
    pub fn offset(&self, position: &Value) -> Option<usize> {
        let line = self.line(position["line"].as_u64()?.try_into().ok()?);
        let mut left = position["character"].as_u64()?;
        let is_past = |(_, c): &(usize, char)| {
            left.checked_sub(c.len_utf16() as u64).map(|rest| left = rest).is_none()
        };
        Some(
            self.text[line.clone()]
                .char_indices()
                .find(is_past)
                .map_or(line.end, |(at, _)| line.start + at),
        )
    }

    pub fn span(&self, range: &Value) -> Option<Range<usize>> {
        let (start, end) = (self.offset(&range["start"])?, self.offset(&range["end"])?);
        Some(start.min(end)..start.max(end))
    }

    /// Where a piece of the text lies.
    pub fn span_of(&self, piece: &str) -> Range<usize> {
        let start = offset_in(&self.text, piece);
        start..start + piece.len()
    }

    pub fn line_and_column(&self, offset: usize) -> (usize, usize) {
        let line = self.line_starts.partition_point(|start| *start <= offset) - 1;
        (line, self.text[self.line_starts[line]..offset].encode_utf16().count())
    }

    pub fn range(&self, span: Range<usize>) -> Value {
        let position = |(line, character)| json!({"line": line, "character": character});
        json!({"start": position(self.line_and_column(span.start)), "end": position(self.line_and_column(span.end))})
    }

    pub fn location(&self, span: Range<usize>) -> Value {
        json!({"uri": self.uri, "range": self.range(span)})
    }

    pub fn edit(&self, span: Range<usize>, text: &str) -> Value {
        json!({"range": self.range(span), "newText": text.replace('\n', self.line_end)})
    }

    /// One edit that spans the changed lines, or no edit if the text is formatted or does not
    /// parse.
    pub fn formatting(&self) -> Vec<Value> {
        let Some(new) = format_text(self.name(), &self.text).filter(|new| **new != *self.text)
        else {
            return Vec::new();
        };
        let shared = |pairs: &mut dyn Iterator<Item = (&str, &str)>| -> usize {
            pairs.take_while(|(old, new)| old == new).map(|(line, _)| line.len()).sum()
        };
        let start = shared(&mut self.text.split_inclusive('\n').zip(new.split_inclusive('\n')));
        let (old, new) = (&self.text[start..], &new[start..]);
        let kept =
            shared(&mut old.split_inclusive('\n').rev().zip(new.split_inclusive('\n').rev()));
        vec![self.edit(start..self.text.len() - kept, &new[..new.len() - kept])]
    }
}
