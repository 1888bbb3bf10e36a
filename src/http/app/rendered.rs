//! The usual responses of a public file, as they go over HTTP/1.1.

use bytes::Bytes;
use hyper::StatusCode;

use crate::http::exchange::Outgoing;

/// A GET with no other header that bears on the answer.
pub(in crate::http) struct FileRequest<'a> {
    pub path: &'a str,
    pub accept_encoding: Option<&'a str>,
    pub if_none_match: Option<&'a str>,
}

pub(in crate::http) struct Rendered {
    pub status: StatusCode,
    /// The status line and the headers, without `Date` and the blank line that ends them.
    pub head: Vec<u8>,
    pub content: Bytes,
}

impl From<Outgoing> for Rendered {
    fn from(response: Outgoing) -> Rendered {
        let (parts, body) = response.into_response().into_parts();
        let mut head = format!("HTTP/1.1 {}\r\n", parts.status).into_bytes();
        for (name, value) in &parts.headers {
            head.extend([name.as_ref(), &b": "[..], value.as_bytes(), b"\r\n"].concat());
        }
        if parts.status == StatusCode::OK {
            head.extend(format!("content-length: {}\r\n", body.0.len()).bytes());
        }
        Rendered { status: parts.status, head, content: body.0 }
    }
}
