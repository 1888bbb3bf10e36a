//! `jwt.*`: JSON Web Tokens (RFC 7519), signed with HS256.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::hashing::{are_equal, hmac_sha256};
use crate::isa::signature::Effect::{Impure, Pure};
use crate::stdlib::bytes::encode_base64;
use crate::stdlib::system::now_millis;
use crate::value::types::{DATA, NULL, OBJECT, STR, Types};
use crate::value::{Json, Str, Value};
use crate::vm::{Call, Data, Fault, NativeError, Natives};

const HEADER: &str = r#"{"alg":"HS256","typ":"JWT"}"#;
/// The latest `exp` or `nbf` that we sign. It is the year 5138 in seconds but 1973 in milliseconds,
/// so a larger number was almost surely given in milliseconds.
const MAX_SECONDS: f64 = 1e11;

#[derive(Debug, thiserror::Error)]
enum JwtError {
    #[error("the key is empty")]
    EmptyKey,
    #[error("`{0}` must be a number of seconds since 1970; divide `time.now` by 1000")]
    NotSeconds(&'static str),
}

pub(super) fn install(natives: &mut Natives) {
    const CLAIMS: Types = OBJECT.or(NULL);
    natives.define("jwt.sign", Pure.of(&[OBJECT, DATA], STR, "A token with these claims."), sign);
    natives.define(
        "jwt.verify",
        Impure.of(&[STR, DATA], CLAIMS, "The claims of a token that holds now, or `null`."),
        |call: &mut Call, token: &str, key: Data| {
            verify(call, token, usable(key)?).map(Option::unwrap_or_default)
        },
    );
}

/// An empty key is most likely a variable that was not set, and anyone could sign with it.
fn usable(Data(key): Data<'_>) -> Result<&[u8], JwtError> {
    Some(key).filter(|key| !key.is_empty()).ok_or(JwtError::EmptyKey)
}

fn sign(call: &mut Call<'_>, value: &Value, key: Data<'_>) -> Result<Str, NativeError> {
    let claims = value.as_json().filter(|json| json.as_object().is_some());
    let (claims, key) =
        (claims.ok_or_else(|| call.mismatch(0, "a JSON object", value))?, usable(key)?);
    for name in ["exp", "nbf"] {
        if !claims.get(name).is_none_or(|it| it.as_float().is_some_and(|it| it <= MAX_SECONDS)) {
            return Err(JwtError::NotSeconds(name).into());
        }
    }
    let payload = call.display_text(value)?;
    let payload = encode_base64(call, payload.as_bytes(), &URL_SAFE_NO_PAD)?;
    call.charge(payload.len())?;
    let mut token = format!("{}.{payload}", URL_SAFE_NO_PAD.encode(HEADER));
    let signature = hmac_sha256(call, key, token.as_bytes())?;
    token.push('.');
    URL_SAFE_NO_PAD.encode_string(signature, &mut token);
    call.text(&token)
}

/// Nothing of a token is parsed until its signature is found right.
fn verify(call: &mut Call<'_>, token: &str, key: &[u8]) -> Result<Option<Json>, NativeError> {
    let Some((signed, signature)) = token.rsplit_once('.') else { return Ok(None) };
    let Some((header, payload)) = signed.split_once('.') else { return Ok(None) };
    let expected = URL_SAFE_NO_PAD.encode(hmac_sha256(call, key, signed.as_bytes())?);
    if !are_equal(call, expected.as_bytes(), signature.as_bytes())? {
        return Ok(None);
    }
    let (header, claims) = (decode(call, header)?, decode(call, payload)?);
    // `crit` lists extensions that a reader must understand, and we know none.
    let is_understood =
        header.get("alg").and_then(Json::as_str) == Some("HS256") && header.get("crit").is_none();
    let now = now_millis() as f64 / 1000.0;
    let allows = |name: &str, test: &dyn Fn(f64) -> bool| {
        claims.get(name).is_none_or(|time| time.as_float().is_some_and(test))
    };
    let holds_now = allows("exp", &|expiry| now < expiry) && allows("nbf", &|start| start <= now);
    Ok((is_understood && holds_now && claims.as_object().is_some()).then_some(claims))
}

/// `null` for a part that is malformed.
fn decode(call: &mut Call<'_>, part: &str) -> Result<Json, NativeError> {
    call.charge(part.len())?;
    let text = URL_SAFE_NO_PAD.decode(part).ok().and_then(|bytes| String::from_utf8(bytes).ok());
    match Json::parse(&text.unwrap_or_default(), call) {
        Err(error) if matches!(error.fault(), Fault::Json(_)) => Ok(Json::NULL),
        parsed => parsed,
    }
}
