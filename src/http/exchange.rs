//! One request as its handler sees it, and the response that the handler builds.

use std::borrow::Cow;
use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::FutureExt;
use hyper::header::{CONTENT_TYPE, COOKIE, HeaderMap, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Response, StatusCode};

use super::body::ResponseBody;
use super::router::parameters;
use crate::value::Str;

pub(super) const PLAIN_TEXT: &str = "text/plain; charset=utf-8";
pub(super) const HTML: &str = "text/html; charset=utf-8";

/// The VM's state while it handles a request, and `None` between requests.
pub(super) type Current = Option<Exchange>;

pub(super) struct Exchange {
    pub request: Incoming,
    pub response: Outgoing,
}

pub(super) struct Incoming {
    pub head: Parts,
    pub body: Bytes,
    /// The route's path, if it has parameters.
    pub pattern: Option<Arc<str>>,
}

#[derive(Default)]
pub(super) struct Outgoing {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// The text, and the type to send unless the handler sets one.
    pub body: Option<(Str, &'static str)>,
}

impl Incoming {
    /// The most bytes that one look-up may go through.
    pub fn size(&self) -> usize {
        let target = self.head.uri.path_and_query().map_or(0, |target| target.as_str().len());
        target + self.head.headers.values().map(HeaderValue::len).sum::<usize>() + self.body.len()
    }

    pub fn parameter(&self, name: &str) -> Option<Cow<'_, str>> {
        let named = parameters(self.pattern.as_ref()?, self.head.uri.path())
            .filter(|(other, _)| *other == name);
        Some(String::from_utf8_lossy(&named.last()?.1).into_owned().into())
    }

    pub fn query(&self, name: &str) -> Option<Cow<'_, str>> {
        values_of(self.head.uri.query()?.as_bytes(), name).last()
    }

    pub fn header(&self, name: &str) -> Option<Cow<'_, str>> {
        match self.head.headers.get_all(name).iter().next_back() {
            Some(value) => Some(String::from_utf8_lossy(value.as_bytes())),
            // HTTP/2 sends the host as part of the target.
            None if name.eq_ignore_ascii_case("host") => {
                Some(self.head.uri.authority()?.as_str().into())
            }
            None => None,
        }
    }

    pub fn cookie(&self, name: &str) -> Option<Cow<'_, str>> {
        let lines = self.head.headers.get_all(COOKIE).iter();
        lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';')).find_map(|pair| {
            let (key, value) = pair.split_at(memchr::memchr(b'=', pair)?);
            (key.trim_ascii() == name.as_bytes())
                .then(|| String::from_utf8_lossy(value[1..].trim_ascii()))
        })
    }

    pub fn form(&self, name: &str) -> Option<Cow<'_, str>> {
        match self.header(CONTENT_TYPE.as_str()).and_then(|kind| multer::parse_boundary(kind).ok())
        {
            Some(boundary) => {
                Some(String::from_utf8_lossy(&self.part(boundary, name)?).into_owned().into())
            }
            None => values_of(&self.body, name).next(),
        }
    }

    fn part(&self, boundary: String, name: &str) -> Option<Bytes> {
        let whole = futures_util::stream::iter([Ok::<_, Infallible>(self.body.clone())]);
        let mut parts = multer::Multipart::new(whole, boundary);
        // The body is all here, so nothing has to be waited for.
        loop {
            let part = parts.next_field().now_or_never()?.ok()??;
            if part.name() == Some(name) {
                return part.bytes().now_or_never()?.ok();
            }
        }
    }
}

fn values_of<'a>(encoded: &'a [u8], name: &str) -> impl Iterator<Item = Cow<'a, str>> {
    form_urlencoded::parse(encoded).filter(move |(key, _)| key == name).map(|(_, value)| value)
}

/// Lets a response share a string with the VM.
struct Utf8(Str);

impl AsRef<[u8]> for Utf8 {
    fn as_ref(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl Outgoing {
    pub fn into_response(self) -> Response<ResponseBody> {
        let mut response = Response::new(ResponseBody::default());
        (*response.status_mut(), *response.headers_mut()) = (self.status, self.headers);
        let takes_body = !matches!(self.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        if let Some((text, kind)) = self.body.filter(|_| takes_body) {
            response.headers_mut().entry(CONTENT_TYPE).or_insert(HeaderValue::from_static(kind));
            response.body_mut().0 = Bytes::from_owner(Utf8(text));
        }
        response
    }
}

/// A response of the server's own.
pub(super) fn plain(status: StatusCode, text: impl Into<Str>) -> Response<ResponseBody> {
    Outgoing { status, headers: HeaderMap::new(), body: Some((text.into(), PLAIN_TEXT)) }
        .into_response()
}
