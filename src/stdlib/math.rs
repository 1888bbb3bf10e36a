//! `math.*`

use crate::value::Value;
use crate::vm::{Call, Fault, NativeError, Natives};

#[derive(Debug, thiserror::Error)]
enum MathError {
    #[error("{0:?} does not fit in an int")]
    NotAnInt(f64),
    #[error("the minimum {min} is above the maximum {max}")]
    EmptyRange { min: i64, max: i64 },
}

pub(super) fn install(natives: &mut Natives) {
    natives.define("math.abs", abs);
    natives.define("math.min", |call: &mut Call, _: f64, _: f64| pick(call, i64::min, f64::min));
    natives.define("math.max", |call: &mut Call, _: f64, _: f64| pick(call, i64::max, f64::max));
    natives.define("math.floor", |call: &mut Call, _: f64| round(call, f64::floor));
    natives.define("math.ceil", |call: &mut Call, _: f64| round(call, f64::ceil));
    natives.define("math.to_int", |call: &mut Call, _: f64| round(call, f64::trunc));
    natives.define("math.to_float", |number: f64| number);
    natives.define("math.sqrt", f64::sqrt);
    natives.define("math.pow", f64::powf);
    natives.define("math.random", rand::random::<f64>);
    natives.define("math.rand_int", |min: i64, max: i64| {
        (min <= max)
            .then(|| rand::random_range(min..=max))
            .ok_or(MathError::EmptyRange { min, max })
    });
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
