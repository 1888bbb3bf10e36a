//! Values as text.

use std::{fmt, io};

use serde::{Serialize, Serializer};

use super::{Json, Node, Value};
use crate::diagnostic::quote;

/// Enough bytes for the characters that a message quotes, and one more to show the cut.
const PREVIEW_BYTES: usize = 256;

impl Value {
    /// Writes the display form. It stops at the first error, which is how callers bound its size.
    pub(crate) fn write_to(&self, out: &mut impl io::Write) -> io::Result<()> {
        match self {
            Value::Int(int) => out.write_all(itoa::Buffer::new().format(*int).as_bytes()),
            Value::Float(float) => write!(out, "{float}"),
            Value::Str(text) => out.write_all(text.as_bytes()),
            Value::Json(json) => Ok(serde_json::to_writer(out, json)?),
        }
    }

    /// The display form, unless it is longer than `max_bytes`.
    ///
    /// JSON whose children are shared can be vastly larger as text than in memory. Use this
    /// instead of `to_string` on the results of a program that you do not trust.
    pub fn to_string_within(&self, max_bytes: usize) -> Option<String> {
        let (text, whole) = self.prefix(max_bytes);
        whole.then_some(text)
    }

    /// A short piece of the value for a message, with a string in quotes.
    pub(crate) fn preview(&self) -> String {
        match self {
            Value::Str(text) => format!("\"{}\"", quote(text)),
            Value::Float(float) => format!("{float:?}"),
            _ => quote(&self.prefix(PREVIEW_BYTES).0),
        }
    }

    /// The start of the display form, and whether that is all of it.
    pub(crate) fn prefix(&self, max_bytes: usize) -> (String, bool) {
        let mut sink = Prefix { bytes: Vec::new(), room: max_bytes };
        let whole = self.write_to(&mut sink).is_ok();
        (String::from_utf8_lossy(&sink.bytes).into_owned(), whole)
    }
}

/// Takes bytes until it is full, at which `write_all` fails.
struct Prefix {
    bytes: Vec<u8>,
    room: usize,
}

impl io::Write for Prefix {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = bytes.len().min(self.room);
        self.bytes.extend_from_slice(&bytes[..taken]);
        self.room -= taken;
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Node::Null => serializer.serialize_unit(),
            Node::Bool(bool) => serializer.serialize_bool(*bool),
            Node::Int(int) => serializer.serialize_i64(*int),
            Node::Large(int) => serializer.serialize_u64(*int),
            Node::Float(float) => serializer.serialize_f64(*float),
            Node::Str(text) => serializer.serialize_str(text),
            Node::Array(array) => serializer.collect_seq(array.items()),
            Node::Object(object) => {
                serializer.collect_map(object.iter().map(|(key, value)| (key.as_str(), value)))
            }
        }
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Int(int) => int.fmt(f),
            Value::Float(float) => float.fmt(f),
            Value::Str(text) => text.fmt(f),
            Value::Json(json) => json.fmt(f),
        }
    }
}

impl fmt::Debug for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Value::Json(self.clone()).fmt(f)
    }
}

/// The type and a short piece of the value.
impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.type_of(), self.preview())
    }
}
