//! What a request's head must keep to, over either version of HTTP.

use hyper::header::{COOKIE, HOST, TRANSFER_ENCODING};
use hyper::http::uri::Authority;
use hyper::{Request, StatusCode, Version};

/// hyper and `h2` allow a little more, so it is we who refuse a request at the limit, and log it.
const MAX_TARGET_BYTES: usize = 65_000;
/// Of all names and values together.
const MAX_HEADER_BYTES: usize = 64 << 10;
const MAX_FIELDS: usize = 100;

/// The status to refuse it with, if any.
#[inline]
pub(super) fn defect<B>(request: &Request<B>) -> Option<StatusCode> {
    let (mut bytes, mut hosts, mut cookies) = (0, 0, 0_usize);
    for (name, value) in request.headers() {
        bytes += name.as_str().len() + value.len();
        match *name {
            HOST if !is_host(value.as_bytes()) => return Some(StatusCode::BAD_REQUEST),
            HOST => hosts += 1,
            COOKIE => cookies += 1,
            // hyper decodes only `chunked`, so the handler would get a body that is still encoded.
            TRANSFER_ENCODING if !value.as_bytes().eq_ignore_ascii_case(b"chunked") => {
                return Some(StatusCode::NOT_IMPLEMENTED);
            }
            _ => {}
        }
    }
    let mut fields = request.headers().len();
    let authority =
        request.uri().authority().filter(|_| request.version() == Version::HTTP_2 && hosts == 0);
    if let Some(authority) = authority {
        // Count as HTTP/1.1 would, with a `Host` header and the cookies on one line, so that the
        // limits are the same for both versions.
        let joined = cookies.saturating_sub(1);
        (fields, hosts) = (fields + 1 - joined, 1);
        bytes = bytes + HOST.as_str().len() + authority.as_str().len()
            - joined * ("cookie".len() - "; ".len());
    }
    if request.uri().path_and_query().is_some_and(|target| target.as_str().len() > MAX_TARGET_BYTES)
    {
        Some(StatusCode::URI_TOO_LONG)
    } else if bytes > MAX_HEADER_BYTES || fields > MAX_FIELDS {
        Some(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE)
    } else {
        (hosts > 1 || hosts == 0 && request.version() >= Version::HTTP_11)
            .then_some(StatusCode::BAD_REQUEST)
    }
}

#[inline]
pub(super) fn is_host(value: &[u8]) -> bool {
    let is_usual = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b':');
    value.iter().all(is_usual) || !value.contains(&b'@') && Authority::try_from(value).is_ok()
}
