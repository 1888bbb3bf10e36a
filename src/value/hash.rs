//! Hashes of objects' keys.
//!
//! Keys come from requests, so somebody may choose them to collide. Every step here mixes in
//! secrets that differ in each process, and no program ever sees a table's order, which would hint
//! at them.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

static SECRETS: LazyLock<[u64; 3]> = LazyLock::new(|| {
    let random = RandomState::new();
    [0, 1, 2].map(|index| random.hash_one(index) | 1)
});

/// Multiplies and folds the halves together, so that every bit of the input reaches every bit.
#[inline(always)]
fn mix(left: u64, right: u64) -> u64 {
    let product = u128::from(left) * u128::from(right);
    product as u64 ^ (product >> 64) as u64
}

#[inline(always)]
pub(super) fn of_words([head, tail]: [u64; 2]) -> u64 {
    let [first, second, last] = *SECRETS;
    mix(mix(head ^ first, tail ^ second), last)
}

/// For at least sixteen bytes. The last sixteen cover what the whole blocks leave over.
#[inline(never)]
pub(super) fn of_bytes(bytes: &[u8]) -> u64 {
    let [first, second, last] = *SECRETS;
    let blocks = bytes.as_chunks::<16>().0.iter().chain(bytes.last_chunk());
    let state = blocks.fold(mix(second ^ bytes.len() as u64, last), |state, block| {
        let block = u128::from_le_bytes(*block);
        mix(block as u64 ^ first, (block >> 64) as u64 ^ state ^ second)
    });
    mix(state, last)
}
