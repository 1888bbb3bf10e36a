//! Runtime values. They look immutable, and change in place when they have one owner.

mod allowance;
mod array;
mod bytes;
mod census;
mod characters;
mod counted;
mod digits;
mod display;
mod equality;
mod error;
mod escapes;
mod hash;
mod headers;
mod json;
#[cfg(machine_code)]
pub(crate) mod layout;
mod nesting;
mod object;
mod packed;
mod parse;
mod path;
mod quick;
mod text;
pub(crate) mod types;
mod write;

use std::mem;

#[cfg(test)]
pub(crate) use allowance::Unlimited;
pub(crate) use allowance::{Allowance, pieces};
pub use bytes::Bytes;
pub(crate) use bytes::{BytesBuilder, hex};
pub(crate) use census::Census;
pub use error::JsonError;
pub(crate) use json::Node;
pub(crate) use nesting::Child;
pub(crate) use packed::{Array, Object, OwnedArray, OwnedObject};
pub use packed::{Json, Str};
use packed::{LongText, Packed};
pub(crate) use path::Key;
#[cfg(machine_code)]
pub(crate) use quick::NOTHING;
pub(crate) use text::TextBuilder;
pub use types::Type;
pub(crate) use types::Types;
pub(crate) use write::Writer;

/// What a register, a stack slot or a memory cell holds.
///
/// Cloning is cheap, since strings, bytes and JSON are shared. `Display` gives the form that
/// `string.from` gives, and `==` compares types and values, floats by their bits.
///
/// ```
/// use flint::Value;
///
/// assert_eq!(Value::from(2.0).to_string(), "2");
/// assert_eq!(Value::from("two").as_str(), Some("two"));
/// assert_ne!(Value::from(2), Value::from(2.0));
/// ```
#[non_exhaustive]
// Machine code relies on the layout that this gives: see `layout`.
#[repr(u64)]
pub enum Value {
    /// A 64-bit integer.
    Int(i64),
    /// A 64-bit float.
    Float(f64),
    /// Text.
    Str(Str),
    /// A JSON value.
    Json(Json),
    /// Binary data.
    Bytes(Bytes),
}

impl Value {
    /// The integer, if this is one.
    #[inline]
    pub fn as_int(&self) -> Option<i64> {
        match self {
            Value::Int(int) => Some(*int),
            _ => None,
        }
    }

    /// The number as a float. An int is promoted, as `addf` would.
    #[inline]
    pub fn as_float(&self) -> Option<f64> {
        match self {
            Value::Float(float) => Some(*float),
            Value::Int(int) => Some(*int as f64),
            _ => None,
        }
    }

    /// The text, if this is a string.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Value::Str(text) => Some(text),
            _ => None,
        }
    }

    /// The JSON value, if this is one.
    #[inline]
    pub fn as_json(&self) -> Option<&Json> {
        match self {
            Value::Json(json) => Some(json),
            _ => None,
        }
    }

    /// The bytes, if this is of that type.
    #[inline]
    pub fn as_bytes(&self) -> Option<&[u8]> {
        match self {
            Value::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }

    #[inline(always)]
    pub(crate) fn as_text(&self) -> Option<&Str> {
        if let Value::Str(text) = self { Some(text) } else { None }
    }

    /// What `json.set` would store. Bytes have no such form.
    #[inline(always)]
    pub(crate) fn to_json(&self) -> Option<Json> {
        self.has_json_form().then(|| Json::from(self))
    }

    #[inline(always)]
    fn has_json_form(&self) -> bool {
        !matches!(self, Value::Bytes(_))
    }

    /// The two words of a string or of JSON.
    #[inline(always)]
    fn packed(&self) -> Option<&Json> {
        match self {
            Value::Int(_) | Value::Float(_) | Value::Bytes(_) => None,
            Value::Str(text) => Some(text.as_json()),
            Value::Json(json) => Some(json),
        }
    }

    /// Only JSON `null` and `false` are false.
    #[inline(always)]
    pub(crate) fn is_true(&self) -> bool {
        self.as_json().is_none_or(Json::is_true)
    }

    /// Whether `jz` jumps: on zero, on anything empty, on `false` and on `null`.
    #[inline(always)]
    pub(crate) fn is_zero(&self) -> bool {
        match self {
            Value::Int(int) => *int == 0,
            Value::Float(float) => *float == 0.0,
            Value::Str(text) => text.is_empty(),
            Value::Bytes(bytes) => bytes.is_empty(),
            Value::Json(json) => {
                !json.is_true() || json.length() == Some(0) || json.as_float() == Some(0.0)
            }
        }
    }

    /// Makes the value safe to use from several threads.
    ///
    /// The values that a VM makes have reference counts that are not atomic. So code that shows
    /// such a value to a host, or stores it outside the VM, must call this first. Every public
    /// constructor gives a value that is published already.
    #[inline]
    pub(crate) fn publish(&self) -> &Value {
        if let Some(json) = self.packed().filter(|json| json.0.is_counted()) {
            json.publish();
        } else if let Value::Bytes(bytes) = self {
            bytes.publish();
        }
        self
    }

    /// As an assignment, but inlined, so that it calls nothing unless there is something to free.
    #[inline(always)]
    pub(crate) fn set(&mut self, value: Value) {
        let old = match self {
            Value::Int(_) | Value::Float(_) => Packed::NULL,
            Value::Str(Str(packed)) | Value::Json(Json(packed)) | Value::Bytes(Bytes(packed)) => {
                mem::replace(packed, Packed::NULL)
            }
        };
        mem::forget(mem::replace(self, value));
        drop(old);
    }

    /// Overwrites the value with a number, unless freeing the old one takes a call. Over a number
    /// of its own type, that is one store.
    #[inline(always)]
    pub(crate) fn set_number_quickly(&mut self, number: Value) -> Option<()> {
        let number = mem::ManuallyDrop::new(number);
        match (&mut *self, &*number) {
            (Value::Int(old), Value::Int(new)) => *old = *new,
            (Value::Float(old), Value::Float(new)) => *old = *new,
            _ => {
                std::hint::cold_path();
                self.release_quickly()?;
                mem::forget(mem::replace(self, mem::ManuallyDrop::into_inner(number)));
            }
        }
        Some(())
    }

    /// Overwrites the value with a copy of another, unless freeing the old one takes a call.
    #[inline(always)]
    pub(crate) fn copy_quickly(&mut self, from: &Value) -> Option<()> {
        if let Value::Int(int) = *from {
            return self.set_number_quickly(Value::Int(int));
        }
        self.set_quickly(|| from.clone())
    }

    /// Makes a value and overwrites this one, unless freeing it takes a call.
    #[inline(always)]
    pub(crate) fn set_quickly(&mut self, make: impl FnOnce() -> Value) -> Option<()> {
        self.release_quickly()?;
        mem::forget(mem::replace(self, make()));
        Some(())
    }

    /// Whether overwriting the value would free nothing, and change no count that is atomic.
    #[inline(always)]
    pub(crate) fn is_quick_to_drop(&self) -> bool {
        match self {
            Value::Int(_) | Value::Float(_) => true,
            Value::Str(Str(packed)) | Value::Json(Json(packed)) | Value::Bytes(Bytes(packed)) => {
                packed.is_quick_to_drop()
            }
        }
    }

    /// After this the value holds no memory, and is only fit to be overwritten.
    #[inline(always)]
    fn release_quickly(&mut self) -> Option<()> {
        match self {
            Value::Int(_) | Value::Float(_) => Some(()),
            Value::Str(Str(packed)) | Value::Json(Json(packed)) | Value::Bytes(Bytes(packed)) => {
                packed.release_quickly().then_some(())
            }
        }
    }
}

impl Clone for Value {
    #[inline(always)]
    fn clone(&self) -> Value {
        match self {
            Value::Int(int) => Value::Int(*int),
            Value::Float(float) => Value::Float(*float),
            Value::Str(text) => Value::Str(Str(text.0.clone())),
            Value::Json(json) => Value::Json(Json(json.0.clone())),
            Value::Bytes(bytes) => Value::Bytes(Bytes(bytes.0.clone())),
        }
    }
}

/// Int 0, which every register and memory cell starts as.
impl Default for Value {
    #[inline]
    fn default() -> Value {
        Value::Int(0)
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Value) -> bool {
        match (self, other) {
            (Value::Int(left), Value::Int(right)) => left == right,
            (Value::Float(left), Value::Float(right)) => left.to_bits() == right.to_bits(),
            (Value::Str(left), Value::Str(right)) => left == right,
            (Value::Json(left), Value::Json(right)) => left == right,
            (Value::Bytes(left), Value::Bytes(right)) => left == right,
            _ => false,
        }
    }
}

impl Eq for Value {}

macro_rules! value_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            #[inline]
            fn from(source: $source) -> Value {
                Value::$variant(source.into())
            }
        }
    )*};
}

// A `bool` becomes 1 or 0, as the result of a test does.
value_from!(i64 => Int, i32 => Int, u32 => Int, bool => Int, f64 => Float);
value_from!(Str => Str, String => Str, &str => Str, Json => Json);
value_from!(Bytes => Bytes, Vec<u8> => Bytes, &[u8] => Bytes);
