//! A request. It reads the same over HTTP/1.1 and HTTP/2.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use hyper::header::{CONTENT_TYPE, COOKIE, HOST, HeaderValue};
use hyper::http::request::Parts;

use super::fields::Fields;
use crate::value::Json;
use crate::web::route::{self, percent_decode};

pub(in crate::http) struct Incoming {
    pub head: Parts,
    pub body: Bytes,
    pub client: Option<IpAddr>,
    /// The paths of the hook that is running and of the route, where they have parameters.
    pub patterns: [Option<Arc<str>>; 2],
    /// Each is parsed when a native first needs it.
    pub(super) query: Option<Arc<Fields>>,
    pub(super) form: Option<Arc<Fields>>,
    /// The parsed body. Its reference counts are not atomic, so it must be published or dropped
    /// before its VM runs anything else.
    pub json: Option<Json>,
}

/// As `from_utf8_lossy`, but tries `from_utf8` first, which is many times as fast on valid text.
pub(super) fn text_of(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

impl Incoming {
    #[inline]
    pub fn new(head: Parts, client: Option<IpAddr>) -> Incoming {
        let (body, patterns) = (Bytes::new(), [None, None]);
        Incoming { head, body, client, patterns, query: None, form: None, json: None }
    }

    /// The most bytes that a look-up in the path or the headers may go through.
    pub(super) fn head_bytes(&self) -> usize {
        self.head.uri.path().len() + self.head.headers.values().map(HeaderValue::len).sum::<usize>()
    }

    pub(super) fn parameter(&self, name: &str) -> Option<Cow<'_, str>> {
        let encoded = self.patterns.iter().flatten().find_map(|pattern| {
            route::parameters(pattern, self.head.uri.path()).filter(|(it, _)| *it == name).last()
        });
        Some(match percent_decode(encoded?.1) {
            Cow::Borrowed(bytes) => text_of(bytes),
            Cow::Owned(bytes) => text_of(&bytes).into_owned().into(),
        })
    }

    /// The host in the request's URI, where HTTP/2 puts it, or else the `Host` header.
    pub fn host(&self) -> Option<Cow<'_, str>> {
        match self.head.uri.authority() {
            Some(authority) => authority.as_str().rsplit('@').next().map(Cow::Borrowed),
            None => self.lines(HOST.as_str()).next_back(),
        }
    }

    fn lines(&self, name: &str) -> impl DoubleEndedIterator<Item = Cow<'_, str>> + use<'_> {
        self.head.headers.get_all(name).into_iter().map(|it| text_of(it.as_bytes().trim_ascii()))
    }

    /// HTTP/2 may send each cookie on a line of its own, which RFC 9113 has us join again.
    pub(super) fn headers(
        &self,
        name: &str,
    ) -> impl DoubleEndedIterator<Item = Cow<'_, str>> + use<'_> {
        let single = if name.eq_ignore_ascii_case(HOST.as_str()) {
            Some(self.host())
        } else if name.eq_ignore_ascii_case(COOKIE.as_str()) {
            let lines: Vec<_> = self.lines(name).collect();
            Some((!lines.is_empty()).then(|| lines.join("; ").into()))
        } else {
            None
        };
        let several = single.is_none().then(|| self.lines(name));
        several.into_iter().flatten().chain(single.flatten())
    }

    pub fn header(&self, name: &str) -> Option<Cow<'_, str>> {
        self.headers(name).next_back()
    }

    /// The value of each cookie of this name.
    pub(super) fn cookies<'r>(&'r self, name: &str) -> impl Iterator<Item = &'r [u8]> {
        let lines = self.head.headers.get_all(COOKIE).into_iter();
        lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';')).filter_map(move |pair| {
            let (key, value) = pair.split_at(memchr::memchr(b'=', pair)?);
            (key.trim_ascii() == name.as_bytes()).then(|| value[1..].trim_ascii())
        })
    }

    pub(super) fn content_type(&self) -> &[u8] {
        self.head
            .headers
            .get_all(CONTENT_TYPE)
            .iter()
            .next_back()
            .map_or(&[], HeaderValue::as_bytes)
    }
}
