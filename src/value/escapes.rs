//! Finds the bytes that a JSON string cannot hold as they are: `"`, `\` and controls.

const ONES: u64 = u64::from_ne_bytes([1; 8]);

/// Tests eight bytes at once. The lowest bit that is set lies in the first special byte.
#[inline(always)]
fn special_bits(word: u64) -> u64 {
    // Subtracting sets the high bit of a byte that was smaller.
    let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
    let equal = |byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
    (below(word, b' ') | equal(b'"') | equal(b'\\')) & (ONES << 7)
}

/// The index of the first special byte among sixteen, if there is one.
#[inline(always)]
fn first_special(bytes: u128) -> Option<usize> {
    let position = |bits: u64| bits.trailing_zeros() as usize / 8;
    match special_bits(bytes as u64) {
        0 => Some(special_bits((bytes >> 64) as u64))
            .filter(|bits| *bits != 0)
            .map(|it| 8 + position(it)),
        bits => Some(position(bits)),
    }
}

#[inline(always)]
pub(super) fn is_special(byte: &u8) -> bool {
    (*byte < b' ') | (*byte == b'"') | (*byte == b'\\')
}

/// How many bytes come before the first special one, or the end.
#[inline(always)]
pub(super) fn plain_length(bytes: &[u8]) -> usize {
    let Some(last) = bytes.last_chunk::<16>() else {
        return bytes.iter().position(is_special).unwrap_or(bytes.len());
    };
    for (index, block) in bytes.as_chunks::<16>().0.iter().enumerate() {
        // The compiler makes a few vector instructions of this test.
        if (index == 0 || block.iter().fold(false, |any, byte| any | is_special(byte)))
            && let Some(at) = first_special(u128::from_le_bytes(*block))
        {
            return 16 * index + at;
        }
    }
    bytes.len() - 16 + first_special(u128::from_le_bytes(*last)).unwrap_or(16)
}
