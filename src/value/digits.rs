//! Writes an int in decimal, eight digits at a time and without a buffer.

/// The eight digits of a number below 10⁸, as bytes from 0 to 9, with the first one lowest.
#[inline(always)]
fn eight_digits(number: u64) -> u64 {
    // Each step splits every lane in two. It divides by multiplying with a rounded-up reciprocal.
    let fours = (number / 10_000) | (number % 10_000) << 32;
    let hundreds = ((fours * 10_486) >> 20) & 0x7F_0000_007F;
    let twos = (fours - 100 * hundreds) << 16 | hundreds;
    let tens = ((twos * 103) >> 10) & 0xF_000F_000F_000F;
    (twos - 10 * tens) << 8 | tens
}

/// The text as a little-endian number, and its length, for an int of up to fourteen digits.
#[inline(always)]
pub(super) fn decimal(int: i64) -> Option<(u128, usize)> {
    const EIGHT_DIGITS: u64 = 100_000_000;
    const ZEROS: u64 = u64::from_ne_bytes([b'0'; 8]);
    let without_leading_zeros = |digits: u64| {
        let zeros = (digits | 1 << 56).trailing_zeros() as usize / 8;
        (u128::from((digits | ZEROS) >> (8 * zeros)), 8 - zeros)
    };
    let (text, length) = match int.unsigned_abs() {
        small @ ..EIGHT_DIGITS => without_leading_zeros(eight_digits(small)),
        large @ ..100_000_000_000_000 => {
            let (front, length) = without_leading_zeros(eight_digits(large / EIGHT_DIGITS));
            let back = u128::from(eight_digits(large % EIGHT_DIGITS) | ZEROS);
            (front | back << (8 * length), length + 8)
        }
        _ => return None,
    };
    Some(if int < 0 { (text << 8 | u128::from(b'-'), length + 1) } else { (text, length) })
}

#[cfg(test)]
mod tests {
    use crate::value::Str;

    #[test]
    fn ints_are_written_as_the_standard_library_writes_them() {
        let near_powers = (0..19).flat_map(|power| (-2..3).map(move |by| 10_i64.pow(power) + by));
        let every_lane = (0..10_000).map(|four| four * 1_0001_0001);
        for int in near_powers.chain(every_lane).chain([i64::MAX]).flat_map(|it| [it, -it, !it]) {
            assert_eq!(Str::from_int(int), Str::local(&int.to_string()));
        }
    }
}
