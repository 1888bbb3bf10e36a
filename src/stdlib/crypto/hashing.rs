//! Hashes and comparisons that can stop at the deadline.

use crate::stdlib::bytes::CHUNK_BYTES;
use crate::value::Allowance;
use crate::vm::{Call, NativeError};
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

type Hash = [u8; 32];

fn feed(
    call: &mut Call<'_>,
    data: &[u8],
    mut update: impl FnMut(&[u8]),
) -> Result<(), NativeError> {
    data.chunks(CHUNK_BYTES).try_for_each(|chunk| call.work(chunk.len()).map(|()| update(chunk)))
}

pub(super) fn sha256(call: &mut Call<'_>, data: &[u8]) -> Result<Hash, NativeError> {
    let mut hasher = Sha256::new();
    feed(call, data, |chunk| hasher.update(chunk))?;
    Ok(hasher.finalize().into())
}

pub(super) fn hmac_sha256(
    call: &mut Call<'_>,
    key: &[u8],
    data: &[u8],
) -> Result<Hash, NativeError> {
    // HMAC first hashes a key that is longer than a block. We do that step ourselves, so that it
    // can stop at the deadline.
    const BLOCK_BYTES: usize = 64;
    let hashed = (key.len() > BLOCK_BYTES).then(|| sha256(call, key)).transpose()?;
    let mut mac = Hmac::<Sha256>::new_from_slice(hashed.as_ref().map_or(key, |hash| hash))?;
    feed(call, data, |chunk| mac.update(chunk))?;
    Ok(mac.finalize().into_bytes().into())
}

/// Compares in a time that depends only on the lengths, and so does not reveal the contents.
pub(super) fn are_equal(
    call: &mut Call<'_>,
    left: &[u8],
    right: &[u8],
) -> Result<bool, NativeError> {
    let mut is_same = Choice::from(u8::from(left.len() == right.len()));
    for (left, right) in left.chunks(CHUNK_BYTES).zip(right.chunks(CHUNK_BYTES)) {
        call.work(left.len())?;
        is_same &= left.ct_eq(right);
    }
    Ok(is_same.into())
}
