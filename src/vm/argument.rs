//! The types that a native's closure can declare for its parameters.
//!
//! The trait is public and unnameable, as those in `typed` are.

use crate::value::{Json, Str, Value};

/// A type that a native can take.
pub trait Argument {
    /// The type, borrowing from the register for as long as the call lasts.
    type Borrowed<'a>;
    const WANTED: &'static str;

    fn read(value: &Value) -> Option<Self::Borrowed<'_>>;
}

/// The bytes of a str, or bytes.
#[derive(Clone, Copy)]
pub struct Data<'a>(pub &'a [u8]);

macro_rules! arguments {
    ($($declared:ty as $borrowed:ty, $wanted:literal, $read:expr;)*) => {$(
        impl Argument for $declared {
            type Borrowed<'a> = $borrowed;
            const WANTED: &'static str = $wanted;

            #[inline(always)]
            fn read<'a>(value: &'a Value) -> Option<$borrowed> {
                let read: fn(&'a Value) -> Option<$borrowed> = $read;
                read(value)
            }
        }
    )*};
}

arguments! {
    i64 as i64, "int", Value::as_int;
    f64 as f64, "int or float", Value::as_float;
    bool as bool, "int", |value| Some(value.as_int()? != 0);
    &str as &'a str, "str", Value::as_str;
    String as String, "str", |value| Some(value.as_str()?.to_owned());
    &Str as &'a Str, "str", Value::as_text;
    &[u8] as &'a [u8], "bytes", Value::as_bytes;
    Data<'_> as Data<'a>, "str or bytes", |value| value.as_str().map(str::as_bytes).or(value.as_bytes()).map(Data);
    &Json as &'a Json, "json", Value::as_json;
    &Value as &'a Value, "any value", Some;
}
