//! Arithmetic and its faults, apart from where their operands come from.

use super::error::Fault;

/// An arithmetic fault. Unlike a boxed `Fault`, it costs nothing to make and drop, which the
/// interpreter's shortcuts do when they give up.
#[derive(Clone, Copy)]
pub(super) enum Refusal {
    Overflow,
    DivisionByZero,
    Shift(i64),
}

impl From<Refusal> for Box<Fault> {
    #[cold]
    fn from(refusal: Refusal) -> Box<Fault> {
        Box::new(match refusal {
            Refusal::Overflow => Fault::Overflow,
            Refusal::DivisionByZero => Fault::DivisionByZero,
            Refusal::Shift(amount) => Fault::Shift(amount),
        })
    }
}

pub(super) type Operation<T> = fn(T, T) -> Result<T, Refusal>;

macro_rules! operations {
    ($($name:ident($left:ident, $right:ident): $number:ty = $body:expr;)*) => {$(
        #[inline(always)]
        pub(super) fn $name($left: $number, $right: $number) -> Result<$number, Refusal> {
            $body
        }
    )*};
}

operations! {
    add(left, right): i64 = left.checked_add(right).ok_or(Refusal::Overflow);
    sub(left, right): i64 = left.checked_sub(right).ok_or(Refusal::Overflow);
    mul(left, right): i64 = left.checked_mul(right).ok_or(Refusal::Overflow);
    div(left, right): i64 = match divides_by_shift(left, right) {
        true => Ok(left >> right.trailing_zeros()),
        false => left.checked_div(right).ok_or(refuse_division(right)),
    };
    rem(left, right): i64 = match divides_by_shift(left, right) {
        true => Ok(left & (right - 1)),
        false => left.checked_rem(right).ok_or(refuse_division(right)),
    };
    and(left, right): i64 = Ok(left & right);
    or(left, right): i64 = Ok(left | right);
    xor(left, right): i64 = Ok(left ^ right);
    shl(left, right): i64 = Ok(left << shift_amount(right)?);
    shr(left, right): i64 = Ok(left >> shift_amount(right)?);

    addf(left, right): f64 = Ok(left + right);
    subf(left, right): f64 = Ok(left - right);
    mulf(left, right): f64 = Ok(left * right);
    divf(left, right): f64 = if right == 0.0 { Err(Refusal::DivisionByZero) } else { Ok(left / right) };
}

/// A hardware division takes many times as long as a shift, and halving is common.
#[inline(always)]
fn divides_by_shift(left: i64, right: i64) -> bool {
    left >= 0 && right > 0 && right & (right - 1) == 0
}

#[inline(always)]
fn refuse_division(divisor: i64) -> Refusal {
    if divisor == 0 { Refusal::DivisionByZero } else { Refusal::Overflow }
}

#[inline(always)]
fn shift_amount(amount: i64) -> Result<i64, Refusal> {
    if (0..64).contains(&amount) { Ok(amount) } else { Err(Refusal::Shift(amount)) }
}
