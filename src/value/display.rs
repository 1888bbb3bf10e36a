//! Values as text.

use std::fmt;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::allowance::Unlimited;
use super::{Allowance, Json, JsonError, Node, Value, Writer};
use crate::diagnostic::quote;

/// Enough bytes for the characters that a message quotes, and one more to show the cut.
const PREVIEW_BYTES: usize = 256;

impl Value {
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
        let mut writer = Writer::new();
        let is_whole = writer.value(self, &mut Room(max_bytes)).is_ok();
        let text = writer.abandon();
        let end = text.floor_char_boundary(max_bytes);
        (text[..end].to_owned(), is_whole && end == text.len())
    }
}

/// Allows this many more bytes.
struct Room(usize);

struct NoRoom;

impl From<JsonError> for NoRoom {
    fn from(_: JsonError) -> NoRoom {
        NoRoom
    }
}

impl Allowance for Room {
    type Refusal = NoRoom;

    fn charge(&mut self, bytes: usize) -> Result<(), NoRoom> {
        self.0 = self.0.checked_sub(bytes).ok_or(NoRoom)?;
        Ok(())
    }

    fn work(&mut self, _: usize) -> Result<(), NoRoom> {
        Ok(())
    }
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.node() {
            Node::Null => serializer.serialize_unit(),
            Node::Bool(bool) => serializer.serialize_bool(bool),
            Node::Int(int) => serializer.serialize_i64(int),
            Node::Large(int) => serializer.serialize_u64(int),
            Node::Float(float) => serializer.serialize_f64(float),
            Node::Str(text) => serializer.serialize_str(text),
            Node::Array(array) => serializer.collect_seq(array.items()),
            Node::Object(object) => {
                let mut map = serializer.serialize_map(Some(object.len()))?;
                let mut fields = self.fields().into_iter().flatten();
                fields.try_for_each(|(key, value)| map.serialize_entry(key, value))?;
                map.end()
            }
        }
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut writer = Writer::new();
        writer.json(self, &mut Unlimited).map_err(|_| fmt::Error)?;
        f.write_str(&writer.abandon())
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Int(int) => int.fmt(f),
            Value::Float(float) => float.fmt(f),
            Value::Str(text) => text.fmt(f),
            Value::Json(json) => json.fmt(f),
            Value::Bytes(bytes) => bytes.fmt(f),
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

impl fmt::Debug for super::Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Value::Bytes(self.clone()).fmt(f)
    }
}
