//! `crypto.*` and `jwt.*`

mod jwt;
mod passwords;
mod pool;

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

use super::bytes::CHUNK_BYTES;
use crate::failure::FailureKind;
use crate::signature::Effect::{Impure, Pure};
use crate::value::types::{BYTES, DATA, INT};
use crate::value::{Allowance, Bytes, BytesBuilder};
use crate::vm::{Call, Data, NativeError, Natives};

type Hash = [u8; 32];

pub(super) fn install(natives: &mut Natives) {
    natives.define(
        "crypto.sha256",
        Pure.of(&[DATA], BYTES, "The SHA-256 hash."),
        |call: &mut Call, data: Data| sha256(call, data.0).and_then(|hash| call.bytes(&[&hash])),
    );
    natives.define(
        "crypto.hmac_sha256",
        Pure.of(&[DATA, DATA], BYTES, "The HMAC-SHA-256 of the second, with the first as the key."),
        |call: &mut Call, key: Data, data: Data| {
            hmac_sha256(call, key.0, data.0).and_then(|tag| call.bytes(&[&tag]))
        },
    );
    natives.define(
        "crypto.equals",
        Pure.of(
            &[DATA, DATA],
            INT,
            "1 if the two are the same, in a time that does not tell where.",
        ),
        |call: &mut Call, left: Data, right: Data| are_equal(call, left.0, right.0),
    );
    natives.define(
        "crypto.random_bytes",
        Impure.of(&[INT], BYTES, "That many bytes from the system's generator."),
        random_bytes,
    );
    passwords::install(natives);
    jwt::install(natives);
}

fn feed(
    call: &mut Call<'_>,
    data: &[u8],
    mut update: impl FnMut(&[u8]),
) -> Result<(), NativeError> {
    data.chunks(CHUNK_BYTES).try_for_each(|chunk| call.work(chunk.len()).map(|()| update(chunk)))
}

fn sha256(call: &mut Call<'_>, data: &[u8]) -> Result<Hash, NativeError> {
    let mut hasher = Sha256::new();
    feed(call, data, |chunk| hasher.update(chunk))?;
    Ok(hasher.finalize().into())
}

fn hmac_sha256(call: &mut Call<'_>, key: &[u8], data: &[u8]) -> Result<Hash, NativeError> {
    // HMAC hashes a key that is longer than a block. Done here, that can stop at the deadline.
    const BLOCK_BYTES: usize = 64;
    let hashed = (key.len() > BLOCK_BYTES).then(|| sha256(call, key)).transpose()?;
    let mut mac = Hmac::<Sha256>::new_from_slice(hashed.as_ref().map_or(key, |hash| hash))?;
    feed(call, data, |chunk| mac.update(chunk))?;
    Ok(mac.finalize().into_bytes().into())
}

/// Only the lengths show in the time that it takes.
fn are_equal(call: &mut Call<'_>, left: &[u8], right: &[u8]) -> Result<bool, NativeError> {
    let mut is_same = Choice::from(u8::from(left.len() == right.len()));
    for (left, right) in left.chunks(CHUNK_BYTES).zip(right.chunks(CHUNK_BYTES)) {
        call.work(left.len())?;
        is_same &= left.ct_eq(right);
    }
    Ok(is_same.into())
}

fn random_bytes(call: &mut Call<'_>, count: i64) -> Result<Bytes, NativeError> {
    let count = usize::try_from(count).map_err(|_| format!("the count {count} is negative"))?;
    call.charge(Bytes::cost(count))?;
    // It grows as it is filled, since the limit may be set above what the machine has.
    let mut bytes = BytesBuilder::with_capacity(count.min(CHUNK_BYTES));
    let mut buffer = vec![0; count.min(CHUNK_BYTES)];
    for start in (0..count).step_by(CHUNK_BYTES) {
        let chunk = &mut buffer[..CHUNK_BYTES.min(count - start)];
        call.work(chunk.len())?;
        getrandom::fill(chunk)
            .map_err(|error| NativeError::from(error.to_string()).with_kind(FailureKind::Failed))?;
        bytes.push(chunk);
    }
    Ok(bytes.finish())
}
