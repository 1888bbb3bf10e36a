//! `assert.*`

use crate::diagnostic::{clip, printable};
use crate::isa::failure::FailureKind;
use crate::isa::signature::Effect::{Impure, Pure};
use crate::value::types::{ANY, NONE, STR};
use crate::value::{Str, Value};
use crate::vm::{Call, NativeError, Natives};

/// How much of a value a failure shows.
const SHOWN_CHARS: usize = 1000;

/// A test runner's state in the VM: what `assert.traps` said that the error will hold.
#[derive(Default)]
pub(crate) struct ExpectedTrap(pub Option<Str>);

#[derive(Debug, thiserror::Error)]
enum Failed {
    #[error("{0} is not equal to {1}")]
    Differ(String, String),
    #[error("both are {0}")]
    Equal(String),
    #[error("{0} is not true")]
    False(String),
    #[error("{0}")]
    Always(String),
    #[error("this native works only under `flint test`")]
    NoTest,
}

pub(super) fn install(natives: &mut Natives) {
    natives.define(
        "assert.eq",
        Pure.of(&[ANY, ANY], NONE, "Fails unless the two have one type and value."),
        |call: &mut Call, left: &Value, right: &Value| {
            check(are_equal(call, left, right)?, || Failed::Differ(shown(left), shown(right)))
        },
    );
    natives.define(
        "assert.ne",
        Pure.of(&[ANY, ANY], NONE, "Fails if the two have one type and value."),
        |call: &mut Call, left: &Value, right: &Value| {
            check(!are_equal(call, left, right)?, || Failed::Equal(shown(left)))
        },
    );
    natives.define(
        "assert.true",
        Pure.of(&[ANY], NONE, "Fails on int 0, `null` and `false`."),
        |value: &Value| {
            check(value.is_true() && value.as_int() != Some(0), || Failed::False(shown(value)))
        },
    );
    natives.define(
        "assert.fail",
        Pure.of(&[ANY], NONE, "Fails with this message.").ending_the_run(),
        |message: &Value| check(false, || Failed::Always(text(message))),
    );
    natives.define(
        "assert.traps",
        Impure
            .of(&[STR], NONE, "The test must now fail with an error that holds these words.")
            .failing_as(FailureKind::Failed),
        |call: &mut Call, words: &Str| -> Result<(), NativeError> {
            let expected = call.find_state::<ExpectedTrap>().ok_or(Failed::NoTest)?;
            expected.0 = Some(words.publish().clone());
            Ok(())
        },
    );
}

fn check(holds: bool, failure: impl FnOnce() -> Failed) -> Result<(), NativeError> {
    if holds { Ok(()) } else { Err(NativeError::from(failure()).with_kind(FailureKind::Failed)) }
}

fn are_equal(call: &mut Call<'_>, left: &Value, right: &Value) -> Result<bool, NativeError> {
    match left.as_json().zip(right.as_json()) {
        Some((left, right)) => left.equals(right, call),
        None => Ok(left == right),
    }
}

fn text(value: &Value) -> String {
    printable(&clip(&value.prefix(4 * SHOWN_CHARS + 4).0, SHOWN_CHARS))
}

/// Shows a value with its type, since `1`, `1.0` and JSON `1` differ.
fn shown(value: &Value) -> String {
    match value {
        Value::Str(_) => format!("str \"{}\"", text(value)),
        Value::Json(_) => format!("json {}", text(value)),
        _ => format!("{value:?}"),
    }
}
