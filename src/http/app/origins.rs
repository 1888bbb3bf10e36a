//! Requests from other origins: which may change something, and which may read the answer.

use hyper::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, HeaderMap, HeaderValue, ORIGIN, VARY,
};
use hyper::{Method, StatusCode};

use crate::http::exchange::{Incoming, Outgoing};
use crate::image::SiteSettings;
use crate::web::url::without_usual_port;

/// How long a browser may remember the answer to a preflight.
const PREFLIGHT_SECONDS: &str = "600";

/// The answer to a preflight, or to a request that must not go further.
#[inline]
pub(super) fn intercept(site: &SiteSettings, request: &Incoming) -> Option<Outgoing> {
    match request.head.method {
        Method::GET | Method::HEAD => None,
        Method::OPTIONS => preflight(site, &request.head.headers),
        _ => (site.same_origin && is_foreign(site, request)).then(|| StatusCode::FORBIDDEN.into()),
    }
}

fn is_named(site: &SiteSettings, origin: &[u8]) -> bool {
    origin != b"*"
        && site.cors_origins.iter().any(|named| named.as_bytes().eq_ignore_ascii_case(origin))
}

/// Whether a request comes from another site's page. A client that sends neither `Sec-Fetch-Site`
/// nor `Origin` is no browser, so it cannot be tricked into sending a user's cookies.
fn is_foreign(site: &SiteSettings, request: &Incoming) -> bool {
    let origin = request.header(ORIGIN.as_str());
    let is_own = |origin: &str| {
        let (scheme, host) = origin.split_once("://")?;
        let own = request.host()?;
        Some(
            without_usual_port(scheme, host).eq_ignore_ascii_case(without_usual_port(scheme, &own)),
        )
    };
    match (request.header("sec-fetch-site"), origin) {
        (_, Some(origin)) if is_named(site, origin.as_bytes()) => false,
        (Some(relation), _) => !matches!(&*relation, "same-origin" | "none"),
        (None, origin) => origin.is_some_and(|origin| is_own(&origin) != Some(true)),
    }
}

/// The value of `Access-Control-Allow-Origin`, if the request's origin may read.
fn allowed_origin(site: &SiteSettings, asked: &HeaderMap) -> Option<HeaderValue> {
    match site.cors_origins == ["*"] {
        true => Some(HeaderValue::from_static("*")),
        false => asked.get(ORIGIN).filter(|origin| is_named(site, origin.as_bytes())).cloned(),
    }
}

fn preflight(site: &SiteSettings, asked: &HeaderMap) -> Option<Outgoing> {
    let is_ours = !site.cors_origins.is_empty() && asked.contains_key(ORIGIN);
    let method = asked.get(ACCESS_CONTROL_REQUEST_METHOD).filter(|_| is_ours)?;
    let mut answer = Outgoing { status: StatusCode::NO_CONTENT, ..Outgoing::default() };
    if allowed_origin(site, asked).is_some() {
        answer.headers.insert(ACCESS_CONTROL_ALLOW_METHODS, method.clone());
        for names in asked.get_all(ACCESS_CONTROL_REQUEST_HEADERS) {
            answer.headers.append(ACCESS_CONTROL_ALLOW_HEADERS, names.clone());
        }
        answer.headers.insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static(PREFLIGHT_SECONDS));
    }
    Some(answer)
}

/// Adds the CORS headers to a response, except those that a handler has set.
#[inline]
pub(super) fn mark(site: &SiteSettings, asked: &HeaderMap, headers: &mut HeaderMap) {
    if site.cors_origins.is_empty() {
        return;
    }
    headers.append(VARY, HeaderValue::from_static("Origin"));
    if let Some(origin) = allowed_origin(site, asked) {
        headers.entry(ACCESS_CONTROL_ALLOW_ORIGIN).or_insert(origin);
        if site.cors_credentials {
            headers
                .entry(ACCESS_CONTROL_ALLOW_CREDENTIALS)
                .or_insert(HeaderValue::from_static("true"));
        }
    }
}
