//! Sessions: values that last between requests, in one encrypted and authenticated cookie.
//!
//! Its value is base64url of a random nonce and, under XChaCha20-Poly1305, the second in which it
//! was written and the values as JSON.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chacha20poly1305::XChaCha20Poly1305;
use chacha20poly1305::aead::{Aead, KeyInit};
use hyper::header::{HeaderMap, HeaderValue, SET_COOKIE, VARY};

use super::request::Incoming;
use crate::value::Json;

const COOKIE: &str = "flint_session";
/// The most that browsers keep of a cookie's name and value together.
const MAX_COOKIE_BYTES: usize = 4096;
const NONCE_BYTES: usize = 24;
/// What encryption adds to the JSON: the nonce, the timestamp and the authentication tag.
const SEAL_BYTES: usize = NONCE_BYTES + size_of::<u64>() + 16;
pub(super) const MAX_JSON_BYTES: usize = (MAX_COOKIE_BYTES - COOKIE.len() - 1) / 4 * 3 - SEAL_BYTES;
const MIN_SECRET_BYTES: usize = 32;

#[derive(Debug, thiserror::Error)]
pub(crate) enum SessionError {
    #[error("sessions need a key in FLINT_SECRET; `openssl rand -hex 32` makes one")]
    NoSecret,
    #[error(
        "each key in FLINT_SECRET must have at least {MIN_SECRET_BYTES} bytes; `openssl rand -hex 32` makes one"
    )]
    ShortSecret,
    #[error(
        "a session holds at most {MAX_JSON_BYTES} bytes of JSON, since it has to fit in a cookie"
    )]
    TooLarge,
}

/// The session keys. The first encrypts and any of them decrypts, so keys can be rotated.
#[derive(Clone)]
pub(crate) struct Secrets(Arc<[XChaCha20Poly1305]>);

impl Secrets {
    pub fn from_environment() -> Result<Secrets, SessionError> {
        let list = std::env::var_os("FLINT_SECRET").unwrap_or_default().into_encoded_bytes();
        let secrets =
            list.split(|byte| *byte == b',').map(<[u8]>::trim_ascii).filter(|it| !it.is_empty());
        let checked = |secret: &[u8]| (secret.len() >= MIN_SECRET_BYTES).then(|| cipher(secret));
        let ciphers: Arc<[_]> =
            secrets.map(checked).collect::<Option<_>>().ok_or(SessionError::ShortSecret)?;
        if ciphers.is_empty() { Err(SessionError::NoSecret) } else { Ok(Secrets(ciphers)) }
    }

    /// Without `FLINT_SECRET`, a key that lasts as long as the process.
    pub fn for_development() -> Result<Secrets, SessionError> {
        static MADE_UP: std::sync::LazyLock<[u8; 32]> = std::sync::LazyLock::new(rand::random);
        match Secrets::from_environment() {
            Err(SessionError::NoSecret) => Ok(Secrets([cipher(&*MADE_UP)].into())),
            given => given,
        }
    }
}

fn cipher(secret: &[u8]) -> XChaCha20Poly1305 {
    XChaCha20Poly1305::new(&blake3::derive_key("Flint session cookie, version 1", secret).into())
}

/// How an app keeps sessions. Each of its VMs has this as state.
#[derive(Clone)]
pub(in crate::http) struct Sessions {
    pub secrets: Secrets,
    pub lifetime: Duration,
    pub is_secure: bool,
}

pub(in crate::http) struct Session {
    /// An object, or `null` while it is empty.
    pub(super) values: Json,
    /// Seconds since 1970, if the cookie has to be written.
    stamp: Option<u64>,
}

impl Session {
    pub(super) fn changed_to(values: Json) -> Session {
        Session { values, stamp: Some(now()) }
    }
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

impl Sessions {
    /// A cookie that is forged, damaged or too old is an empty session.
    pub(super) fn open(&self, request: &Incoming) -> Session {
        let open = |cookie: &[u8]| {
            let sealed = URL_SAFE_NO_PAD.decode(cookie).ok()?;
            let (nonce, secret) = sealed.split_first_chunk::<NONCE_BYTES>()?;
            let mut ciphers = self.secrets.0.iter().enumerate();
            let (key, plain) = ciphers
                .find_map(|(key, it)| Some((key, it.decrypt(nonce.into(), secret).ok()?)))?;
            let (stamp, json) = plain.split_first_chunk()?;
            let stamp =
                Some(u64::from_le_bytes(*stamp)).filter(|it| self.seconds_left(*it).is_some())?;
            // A cookie under an older key is written again, so that the key can soon be retired.
            Some(Session {
                values: str::from_utf8(json).ok()?.parse().ok()?,
                stamp: (key > 0).then_some(stamp),
            })
        };
        request
            .cookies(COOKIE)
            .find_map(open)
            .unwrap_or(Session { values: Json::NULL, stamp: None })
    }

    fn seconds_left(&self, stamp: u64) -> Option<u64> {
        stamp.saturating_add(self.lifetime.as_secs()).checked_sub(now())
    }

    /// Adds what a response needs once its session was used.
    pub fn close(&self, session: &Session, headers: &mut HeaderMap) {
        headers.append(VARY, HeaderValue::from_static("Cookie"));
        let Some(stamp) = session.stamp else { return };
        let (value, age) = match session.values.length() {
            None | Some(0) => (String::new(), 0),
            Some(_) => (self.seal(stamp, &session.values), self.seconds_left(stamp).unwrap_or(0)),
        };
        let secure = if self.is_secure { "; Secure" } else { "" };
        let line =
            format!("{COOKIE}={value}; Path=/; Max-Age={age}; HttpOnly; SameSite=Lax{secure}");
        headers.append(SET_COOKIE, line.try_into().expect("it is plain ASCII"));
    }

    fn seal(&self, stamp: u64, values: &Json) -> String {
        let nonce: [u8; NONCE_BYTES] = rand::random();
        let plain = [&stamp.to_le_bytes(), values.to_string().as_bytes()].concat();
        let secret = self.secrets.0[0].encrypt(&nonce.into(), &*plain).expect("it is short");
        URL_SAFE_NO_PAD.encode([&nonce[..], &secret].concat())
    }
}
