//! Arithmetic and its faults, apart from where their operands come from.

use super::error::Fault;

pub(super) type Checked<T> = Result<T, Box<Fault>>;

/// Out of line, so that a check costs the hot path one branch and no code.
#[cold]
#[inline(never)]
pub(super) fn fail(fault: fn() -> Fault) -> Box<Fault> {
    Box::new(fault())
}

#[inline(always)]
pub(super) fn add(left: i64, right: i64) -> Checked<i64> {
    left.checked_add(right).ok_or_else(|| fail(|| Fault::Overflow))
}

#[inline(always)]
pub(super) fn sub(left: i64, right: i64) -> Checked<i64> {
    left.checked_sub(right).ok_or_else(|| fail(|| Fault::Overflow))
}

#[inline(always)]
pub(super) fn mul(left: i64, right: i64) -> Checked<i64> {
    left.checked_mul(right).ok_or_else(|| fail(|| Fault::Overflow))
}

/// A hardware division takes many times as long as a shift, and halving is common.
#[inline(always)]
fn divides_by_shift(left: i64, right: i64) -> bool {
    left >= 0 && right > 0 && right & (right - 1) == 0
}

#[inline(always)]
pub(super) fn div(left: i64, right: i64) -> Checked<i64> {
    if divides_by_shift(left, right) {
        return Ok(left >> right.trailing_zeros());
    }
    left.checked_div(right).ok_or_else(|| division_fault(right))
}

#[inline(always)]
pub(super) fn rem(left: i64, right: i64) -> Checked<i64> {
    if divides_by_shift(left, right) {
        return Ok(left & (right - 1));
    }
    left.checked_rem(right).ok_or_else(|| division_fault(right))
}

#[cold]
#[inline(never)]
fn division_fault(divisor: i64) -> Box<Fault> {
    Box::new(if divisor == 0 { Fault::DivisionByZero } else { Fault::Overflow })
}

#[inline(always)]
pub(super) fn and(left: i64, right: i64) -> Checked<i64> {
    Ok(left & right)
}

#[inline(always)]
pub(super) fn or(left: i64, right: i64) -> Checked<i64> {
    Ok(left | right)
}

#[inline(always)]
pub(super) fn xor(left: i64, right: i64) -> Checked<i64> {
    Ok(left ^ right)
}

#[inline(always)]
pub(super) fn shl(left: i64, right: i64) -> Checked<i64> {
    if (0..64).contains(&right) { Ok(left << right) } else { Err(shift_fault(right)) }
}

#[inline(always)]
pub(super) fn shr(left: i64, right: i64) -> Checked<i64> {
    if (0..64).contains(&right) { Ok(left >> right) } else { Err(shift_fault(right)) }
}

#[cold]
#[inline(never)]
fn shift_fault(amount: i64) -> Box<Fault> {
    Box::new(Fault::Shift(amount))
}

#[inline(always)]
pub(super) fn addf(left: f64, right: f64) -> Checked<f64> {
    Ok(left + right)
}

#[inline(always)]
pub(super) fn subf(left: f64, right: f64) -> Checked<f64> {
    Ok(left - right)
}

#[inline(always)]
pub(super) fn mulf(left: f64, right: f64) -> Checked<f64> {
    Ok(left * right)
}

#[inline(always)]
pub(super) fn divf(left: f64, right: f64) -> Checked<f64> {
    if right == 0.0 { Err(fail(|| Fault::DivisionByZero)) } else { Ok(left / right) }
}
