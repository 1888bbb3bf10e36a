//! Password hashes: Argon2, as strings in PHC form.

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{self, PasswordHasher, PasswordVerifier};
use argon2::{Algorithm, Argon2, Params, Version};

use super::pool;
use crate::isa::failure::FailureKind;
use crate::isa::signature::Effect::Suspends;
use crate::value::Str;
use crate::value::types::{INT, STR};
use crate::vm::{Call, NativeError, Natives};

/// What OWASP recommends for Argon2id.
const MEMORY_KIB: u32 = 19 << 10;
const PASSES: u32 = 2;
/// The most that a hash from elsewhere may ask for.
const MAX_MEMORY_KIB: u32 = 256 << 10;
const MAX_PASSES: u32 = 10;

#[derive(Debug, thiserror::Error)]
enum HashError {
    #[error("the second argument is not an Argon2 hash such as \"$argon2id$v=19$…\"")]
    Malformed,
    #[error("the hash asks for more than {} MiB or {MAX_PASSES} passes", MAX_MEMORY_KIB >> 10)]
    TooCostly,
}

pub(super) fn install(natives: &mut Natives) {
    natives.define(
        "crypto.hash_password",
        Suspends.of(&[STR], STR, "A salted Argon2id hash, to store."),
        hash,
    );
    natives.define(
        "crypto.verify_password",
        Suspends.of(&[STR, STR], INT, "1 if the password is the one that the hash was made from."),
        verify,
    );
}

fn in_pool<T: Send + 'static>(
    call: &mut Call<'_>,
    work: impl Fn() -> T + Send + Sync + 'static,
) -> Result<T, NativeError> {
    call.force_poll();
    call.wait_for(|| pool::submit(work))
}

fn hash(call: &mut Call<'_>, password: &Str) -> Result<Str, NativeError> {
    let params = Params::new(MEMORY_KIB, PASSES, 1, None).map_err(|error| error.to_string())?;
    let (argon2, password) =
        (Argon2::new(Algorithm::Argon2id, Version::V0x13, params), password.publish().clone());
    let hash = in_pool(call, move || argon2.hash_password(password.as_bytes()))?;
    call.text(&hash.map_err(|error| error.to_string())?.to_string())
}

fn verify(call: &mut Call<'_>, password: &Str, hash: &str) -> Result<bool, NativeError> {
    let invalid = |error: HashError| NativeError::from(error).with_kind(FailureKind::Invalid);
    let (hash, password) = (read_hash(hash).map_err(invalid)?, password.publish().clone());
    match in_pool(call, move || Argon2::default().verify_password(password.as_bytes(), &hash))? {
        Ok(()) => Ok(true),
        Err(password_hash::Error::PasswordInvalid) => Ok(false),
        Err(_) => Err(invalid(HashError::Malformed)),
    }
}

fn read_hash(text: &str) -> Result<PasswordHash, HashError> {
    let hash = PasswordHash::new(text).ok().filter(|it| it.salt.is_some() && it.hash.is_some());
    let mut hash = hash.ok_or(HashError::Malformed)?;
    // A hash from Argon2's first version names no version, and the library would assume the latest.
    hash.version.get_or_insert(Version::V0x10.into());
    let params = Params::try_from(&hash).map_err(|_| HashError::Malformed)?;
    let is_affordable = params.m_cost() <= MAX_MEMORY_KIB && params.t_cost() <= MAX_PASSES;
    is_affordable.then_some(hash).ok_or(HashError::TooCostly)
}
