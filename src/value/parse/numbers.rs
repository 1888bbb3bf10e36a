//! JSON numbers.

use super::Parser;
use crate::value::{Allowance, Json};

impl<A: Allowance> Parser<'_, A> {
    /// Passes one digit or more, and appends them to a number that may wrap. Gives their count.
    #[inline(always)]
    fn digits(&mut self, number: &mut u64) -> Option<usize> {
        let (rest, mut count) = (&self.text.as_bytes()[self.at..], 0);
        while let Some(digit @ b'0'..=b'9') = rest.get(count) {
            *number = number.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
            count += 1;
        }
        self.at += count;
        if count > 0 { Some(count) } else { self.fail("invalid number") }
    }

    #[inline(always)]
    pub(super) fn number(&mut self) -> Option<Json> {
        /// A number of up to this many digits is exact as a float, and so is each of these powers
        /// of ten. Dividing one by the other then rounds correctly.
        const EXACT_DIGITS: usize = 15;
        const POWERS_OF_TEN: [f64; EXACT_DIGITS] =
            [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
        let (start, is_negative) = (self.at, self.byte() == Some(b'-'));
        self.at += usize::from(is_negative);
        let (starts_with_zero, mut digits) = (self.byte() == Some(b'0'), 0);
        let whole = self.digits(&mut digits)?;
        if starts_with_zero && whole > 1 {
            self.at -= whole - 1;
            return self.fail("invalid number");
        }
        let has_fraction = self.byte() == Some(b'.');
        self.at += usize::from(has_fraction);
        let decimals = if has_fraction { self.digits(&mut digits)? } else { 0 };
        if whole + decimals > EXACT_DIGITS || matches!(self.byte(), Some(b'e' | b'E')) {
            return self.long_number(start);
        }
        // An int has no negative zero.
        Some(if has_fraction || is_negative && digits == 0 {
            let magnitude = digits as i64 as f64 / POWERS_OF_TEN[decimals];
            Json::from(if is_negative { -magnitude } else { magnitude })
        } else {
            Json::from(if is_negative { -(digits as i64) } else { digits as i64 })
        })
    }

    #[inline(never)]
    fn long_number(&mut self, start: usize) -> Option<Json> {
        if matches!(self.byte(), Some(b'e' | b'E')) {
            self.at += 1;
            self.at += usize::from(matches!(self.byte(), Some(b'+' | b'-')));
            self.digits(&mut 0)?;
        }
        let text = &self.text[start..self.at];
        let float = || text.parse::<f64>().ok().filter(|float| float.is_finite()).map(Json::from);
        (text.parse::<i64>().ok().map(Json::from))
            .or_else(|| text.parse().ok().map(Json::from_unsigned))
            .or_else(float)
            .or_else(|| {
                self.at = start;
                self.fail("number out of range")
            })
    }
}
