//! `crypto.*` and `jwt.*`

mod hashing;
mod jwt;
mod passwords;
mod pool;

use hashing::{are_equal, hmac_sha256, sha256};

use super::bytes::CHUNK_BYTES;
use crate::isa::failure::FailureKind;
use crate::isa::signature::Effect::{Impure, Pure};
use crate::value::types::{BYTES, DATA, INT};
use crate::value::{Allowance, Bytes, BytesBuilder};
use crate::vm::{Call, Data, NativeError, Natives};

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
