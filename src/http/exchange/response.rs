//! A response under construction.

use bytes::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use hyper::{Response, StatusCode};

use crate::http::body::ResponseBody;

pub(in crate::http) const PLAIN_TEXT: &str = "text/plain; charset=utf-8";
pub(in crate::http) const HTML: &str = "text/html; charset=utf-8";

#[derive(Default)]
pub(in crate::http) struct Outgoing {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// The content, and the type to send unless a header says otherwise.
    pub body: Option<(Bytes, HeaderValue)>,
}

impl Outgoing {
    /// A response of the server's own.
    pub fn plain(status: StatusCode, text: impl Into<Bytes>) -> Outgoing {
        let body = Some((text.into(), HeaderValue::from_static(PLAIN_TEXT)));
        Outgoing { status, headers: HeaderMap::new(), body }
    }

    #[inline]
    pub fn into_response(self) -> Response<ResponseBody> {
        let mut response = Response::new(ResponseBody::default());
        (*response.status_mut(), *response.headers_mut()) = (self.status, self.headers);
        let has_content = !matches!(self.status.as_u16(), 204 | 205 | 304);
        if let Some((content, kind)) = self.body.filter(|_| has_content) {
            response.headers_mut().entry(CONTENT_TYPE).or_insert(kind);
            response.body_mut().0 = content;
        }
        response
    }
}

impl From<StatusCode> for Outgoing {
    fn from(status: StatusCode) -> Outgoing {
        Outgoing::plain(status, status.canonical_reason().unwrap_or_default())
    }
}
