//! Runtime values. They look immutable, and change in place when they have one owner.

mod array;
mod census;
mod display;
mod json;
mod nesting;
mod object;
mod parse;
mod text;

use std::fmt;

pub(crate) use array::Array;
pub(crate) use census::Census;
pub use json::Json;
pub(crate) use json::Node;
pub use nesting::JsonError;
pub(crate) use object::Object;
pub use text::Str;

/// What a register, a stack slot or a memory cell holds.
///
/// Cloning is cheap, since strings and JSON are shared. `Display` gives the form that
/// `string.from` gives, and `==` compares types and values, floats by their bits.
///
/// ```
/// use flint::Value;
///
/// assert_eq!(Value::from(2.0).to_string(), "2");
/// assert_eq!(Value::from("two").as_str(), Some("two"));
/// assert_ne!(Value::from(2), Value::from(2.0));
/// ```
#[derive(Clone)]
#[non_exhaustive]
// Compiled code reads the tag in the first eight bytes and a number in the next eight.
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
}

/// The type of a [`Value`]. It displays as `typeof` names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// `int`
    Int,
    /// `float`
    Float,
    /// `str`
    Str,
    /// `json`
    Json,
}

impl Type {
    pub(crate) const ALL: [Type; 4] = [Type::Int, Type::Float, Type::Str, Type::Json];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Type::Int => "int",
            Type::Float => "float",
            Type::Str => "str",
            Type::Json => "json",
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Value {
    /// The value's type.
    #[inline]
    pub fn type_of(&self) -> Type {
        match self {
            Value::Int(_) => Type::Int,
            Value::Float(_) => Type::Float,
            Value::Str(_) => Type::Str,
            Value::Json(_) => Type::Json,
        }
    }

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

    /// Only JSON `null` and `false` are false.
    #[inline]
    pub(crate) fn is_true(&self) -> bool {
        !matches!(self, Value::Json(Json(Node::Null | Node::Bool(false))))
    }

    /// Overwrites a number with a number. Over one of its own type, that is one store.
    #[inline(always)]
    pub(crate) fn replace_number(&mut self, number: Value) -> Option<()> {
        let number = std::mem::ManuallyDrop::new(number);
        match (&mut *self, &*number) {
            (Value::Int(old), Value::Int(new)) => *old = *new,
            (Value::Float(old), Value::Float(new)) => *old = *new,
            _ => {
                std::hint::cold_path();
                self.as_float()?;
                let number = std::mem::ManuallyDrop::into_inner(number);
                std::mem::forget(std::mem::replace(self, number));
            }
        }
        Some(())
    }

    /// Overwrites the value, without a call where there is nothing to free.
    #[inline(always)]
    pub(crate) fn set(&mut self, value: Value) {
        match self {
            Value::Int(_)
            | Value::Float(_)
            | Value::Json(Json(Node::Null | Node::Bool(_) | Node::Int(_))) => {}
            _ => *self = Value::Int(0),
        }
        // Word by word. A wider load of what was only just stored would stall the processor.
        let mut put = |value| std::mem::forget(std::mem::replace(self, value));
        match value {
            Value::Int(int) => put(Value::Int(int)),
            Value::Str(text) => put(Value::Str(text)),
            Value::Json(Json(Node::Object(object))) => put(Json(Node::Object(object)).into()),
            Value::Json(Json(Node::Array(array))) => put(Json(Node::Array(array)).into()),
            other => put(other),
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
