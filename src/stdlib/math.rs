//! `math.*`

use crate::isa::signature::Effect::{Impure, Pure};
use crate::isa::signature::Intrinsic::{
    MathAbs, MathCeil, MathFloor, MathMax, MathMin, MathSqrt, MathToFloat, MathToInt,
};
use crate::value::Value;
use crate::value::types::{FLOAT, INT, NUMBER, Types};
use crate::vm::{Call, Fault, NativeError, Natives};

#[derive(Debug, thiserror::Error)]
enum MathError {
    #[error("{0:?} does not fit in an int")]
    NotAnInt(f64),
    #[error("the minimum {min} is above the maximum {max}")]
    EmptyRange { min: i64, max: i64 },
}

pub(super) fn install(natives: &mut Natives) {
    natives.define(
        "math.abs",
        Pure.of(&[NUMBER], NUMBER, "The magnitude.").narrowed(|it| it[0]).intrinsic(MathAbs),
        abs,
    );
    natives.define(
        "math.min",
        Pure.of(&[NUMBER, NUMBER], NUMBER, "The smaller.").narrowed(promoted).intrinsic(MathMin),
        |call: &mut Call, _: f64, _: f64| pick(call, i64::min, f64::min),
    );
    natives.define(
        "math.max",
        Pure.of(&[NUMBER, NUMBER], NUMBER, "The larger.").narrowed(promoted).intrinsic(MathMax),
        |call: &mut Call, _: f64, _: f64| pick(call, i64::max, f64::max),
    );
    natives.define(
        "math.floor",
        Pure.of(&[NUMBER], INT, "An int, rounded down.").intrinsic(MathFloor),
        |call: &mut Call, _: f64| round(call, f64::floor),
    );
    natives.define(
        "math.ceil",
        Pure.of(&[NUMBER], INT, "An int, rounded up.").intrinsic(MathCeil),
        |call: &mut Call, _: f64| round(call, f64::ceil),
    );
    natives.define(
        "math.round",
        Pure.of(&[NUMBER], INT, "The nearest int, with halves away from zero."),
        |call: &mut Call, _: f64| round(call, f64::round),
    );
    natives.define(
        "math.to_int",
        Pure.of(&[NUMBER], INT, "An int, rounded toward zero.").intrinsic(MathToInt),
        |call: &mut Call, _: f64| round(call, f64::trunc),
    );
    natives.define(
        "math.to_float",
        Pure.of(&[NUMBER], FLOAT, "The nearest float.").intrinsic(MathToFloat),
        |number: f64| number,
    );
    natives.define(
        "math.sqrt",
        Pure.of(&[NUMBER], FLOAT, "The square root.").intrinsic(MathSqrt),
        f64::sqrt,
    );
    natives.define(
        "math.pow",
        Pure.of(&[NUMBER, NUMBER], FLOAT, "The first to the power of the second."),
        f64::powf,
    );
    natives.define("math.exp", Pure.of(&[NUMBER], FLOAT, "e to that power."), f64::exp);
    natives.define("math.log", Pure.of(&[NUMBER], FLOAT, "The natural logarithm."), f64::ln);
    natives.define("math.sin", Pure.of(&[NUMBER], FLOAT, "The sine, of radians."), f64::sin);
    natives.define("math.cos", Pure.of(&[NUMBER], FLOAT, "The cosine, of radians."), f64::cos);
    natives.define("math.tan", Pure.of(&[NUMBER], FLOAT, "The tangent, of radians."), f64::tan);
    natives.define(
        "math.atan2",
        Pure.of(&[NUMBER, NUMBER], FLOAT, "The angle of the point at y and x, in radians."),
        f64::atan2,
    );
    natives.define(
        "math.random",
        Impure.of(&[], FLOAT, "A float from 0 up to but not including 1."),
        rand::random::<f64>,
    );
    natives.define(
        "math.rand_int",
        Impure.of(&[INT, INT], INT, "An int from the first to the second, inclusive."),
        |min: i64, max: i64| {
            (min <= max)
                .then(|| rand::random_range(min..=max))
                .ok_or(MathError::EmptyRange { min, max })
        },
    );
}

/// Two ints give an int, and one float makes the result a float.
fn promoted(arguments: &[Types]) -> Types {
    match arguments {
        [INT, INT] => INT,
        [FLOAT, _] | [_, FLOAT] => FLOAT,
        _ => NUMBER,
    }
}

fn abs(call: &mut Call<'_>, number: f64) -> Result<Value, NativeError> {
    Ok(match call.argument::<&Value>(0)? {
        Value::Int(int) => int.checked_abs().ok_or(Fault::Overflow)?.into(),
        _ => number.abs().into(),
    })
}

fn pick(
    call: &mut Call<'_>,
    of_ints: fn(i64, i64) -> i64,
    of_floats: fn(f64, f64) -> f64,
) -> Result<Value, NativeError> {
    Ok(match (call.argument::<&Value>(0)?, call.argument::<&Value>(1)?) {
        (Value::Int(left), Value::Int(right)) => of_ints(*left, *right).into(),
        _ => of_floats(call.argument::<f64>(0)?, call.argument::<f64>(1)?).into(),
    })
}

/// An int stays as it is: going through a float would lose its low digits.
fn round(call: &mut Call<'_>, to_whole: fn(f64) -> f64) -> Result<i64, NativeError> {
    if let Value::Int(int) = call.argument::<&Value>(0)? {
        return Ok(*int);
    }
    let whole = to_whole(call.argument::<f64>(0)?);
    let fits = (i64::MIN as f64..-(i64::MIN as f64)).contains(&whole);
    Ok(fits.then_some(whole as i64).ok_or(MathError::NotAnInt(whole))?)
}
