//! SQLite's math functions. Its bundled build leaves them out, and a library cannot change that.
//!
//! They follow <https://sqlite.org/lang_mathfunc.html>: what is no number, or is outside a
//! function's domain, gives `NULL`.

use std::f64::consts::PI;

use rusqlite::Connection;
use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::types::{Value, ValueRef};

type Unary = fn(f64) -> f64;
type Binary = fn(f64, f64) -> f64;

/// These leave an integer as it is.
const ROUNDING: [(&str, Unary); 4] =
    [("ceil", f64::ceil), ("ceiling", f64::ceil), ("floor", f64::floor), ("trunc", f64::trunc)];
const UNARY: [(&str, Unary); 20] = [
    ("ln", |x| positive(x).ln()),
    ("log", |x| positive(x).log10()),
    ("log10", |x| positive(x).log10()),
    ("log2", |x| positive(x).log2()),
    ("exp", f64::exp),
    ("sqrt", f64::sqrt),
    ("sin", f64::sin),
    ("cos", f64::cos),
    ("tan", f64::tan),
    ("asin", f64::asin),
    ("acos", f64::acos),
    ("atan", f64::atan),
    ("sinh", f64::sinh),
    ("cosh", f64::cosh),
    ("tanh", f64::tanh),
    ("asinh", f64::asinh),
    ("acosh", f64::acosh),
    ("atanh", f64::atanh),
    ("radians", f64::to_radians),
    ("degrees", f64::to_degrees),
];
const BINARY: [(&str, Binary); 5] = [
    ("log", |base, x| if base == 1.0 { f64::NAN } else { positive(x).ln() / positive(base).ln() }),
    ("pow", f64::powf),
    ("power", f64::powf),
    ("mod", |x, y| x % y),
    ("atan2", f64::atan2),
];

/// SQLite turns a result that is NaN into `NULL`.
fn positive(x: f64) -> f64 {
    if x > 0.0 { x } else { f64::NAN }
}

pub(super) fn install(connection: &Connection) -> rusqlite::Result<()> {
    // With these, they may be used in indexes, checks and generated columns.
    let flags = FunctionFlags::default()
        | FunctionFlags::SQLITE_DETERMINISTIC
        | FunctionFlags::SQLITE_INNOCUOUS;
    for (name, round) in ROUNDING {
        connection.create_scalar_function(name, 1, flags, move |call| {
            Ok(match number(call, 0) {
                Value::Real(float) => Value::Real(round(float)),
                other => other,
            })
        })?;
    }
    for (name, function) in UNARY {
        connection
            .create_scalar_function(name, 1, flags, move |it| Ok(float(it, 0).map(function)))?;
    }
    for (name, function) in BINARY {
        connection.create_scalar_function(name, 2, flags, move |call| {
            Ok(float(call, 0).zip(float(call, 1)).map(|(x, y)| function(x, y)))
        })?;
    }
    connection.create_scalar_function("pi", 0, flags, |_| Ok(PI))
}

/// An argument as a number, which text can stand for, or else `NULL`.
fn number(call: &Context<'_>, index: usize) -> Value {
    match call.get_raw(index) {
        ValueRef::Integer(int) => Value::Integer(int),
        ValueRef::Real(float) => Value::Real(float),
        // Rust would also read `inf` and `NaN`.
        ValueRef::Text(text) if text.iter().any(u8::is_ascii_digit) => {
            let text = str::from_utf8(text.trim_ascii()).unwrap_or_default();
            let parsed =
                text.parse().map(Value::Integer).or_else(|_| text.parse().map(Value::Real));
            parsed.unwrap_or(Value::Null)
        }
        ValueRef::Text(_) | ValueRef::Blob(_) | ValueRef::Null => Value::Null,
    }
}

fn float(call: &Context<'_>, index: usize) -> Option<f64> {
    match number(call, index) {
        Value::Integer(int) => Some(int as f64),
        Value::Real(float) => Some(float),
        _ => None,
    }
}
