//! Any text, in the form that a header needs.

use hyper::header::{CONTENT_LOCATION, HeaderName, HeaderValue, LOCATION};
use percent_encoding::percent_encode_byte;

use crate::diagnostic::quote;

#[derive(Debug, thiserror::Error)]
#[error("a header's value cannot hold a line break, as \"{0}\" does")]
pub(in crate::http) struct LineBreak(String);

/// Whether a header may have only one value, so that setting it again replaces the first.
pub(super) fn appears_once(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "access-control-allow-credentials"
            | "access-control-allow-origin"
            | "access-control-max-age"
            | "age"
            | "content-disposition"
            | "content-location"
            | "content-range"
            | "content-type"
            | "cross-origin-embedder-policy"
            | "cross-origin-opener-policy"
            | "cross-origin-resource-policy"
            | "date"
            | "etag"
            | "expires"
            | "last-modified"
            | "location"
            | "refresh"
            | "retry-after"
            | "server"
            | "strict-transport-security"
            | "x-content-type-options"
            | "x-frame-options"
    )
}

/// Makes text a valid header value. Space at its ends is trimmed, since HTTP/2 allows none, and
/// control characters are percent-encoded. In a header that holds a URL, so is all else that RFC
/// 3986 does not allow; what is encoded already stays.
pub(in crate::http) fn header_value(
    name: &HeaderName,
    text: &str,
) -> Result<HeaderValue, LineBreak> {
    if text.contains(['\r', '\n']) {
        return Err(LineBreak(quote(text)));
    }
    let (bytes, is_url) =
        (text.trim_matches([' ', '\t']).as_bytes(), *name == LOCATION || *name == CONTENT_LOCATION);
    let fragment = memchr::memchr(b'#', bytes);
    let mut value = Vec::with_capacity(bytes.len());
    for (at, &byte) in bytes.iter().enumerate() {
        let may_stay = match byte {
            _ if !is_url => byte == b'\t' || !byte.is_ascii_control(),
            b'%' => {
                bytes.get(at + 1..at + 3).is_some_and(|it| it.iter().all(u8::is_ascii_hexdigit))
            }
            b'#' => Some(at) == fragment,
            _ => byte.is_ascii_graphic() && !b"\"<>\\^`{|}".contains(&byte),
        };
        if may_stay { value.push(byte) } else { value.extend(percent_encode_byte(byte).bytes()) }
    }
    Ok(HeaderValue::try_from(value).expect("no control is left in it"))
}
