//! Serves the image's public files, from the image's own bytes.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use hyper::header::{
    ACCEPT_ENCODING, ACCEPT_RANGES, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_RANGE, ETAG,
    HeaderMap, HeaderName, HeaderValue, IF_MATCH, IF_NONE_MATCH, IF_RANGE, LOCATION, RANGE, VARY,
    X_CONTENT_TYPE_OPTIONS,
};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};

use super::rendered::Rendered;
use crate::http::exchange::{Outgoing, header_value};
use crate::image::{Image, PublicFile};
use crate::value::hex;
use crate::web::route::encode_path;

/// A file as it is, or compressed.
pub(super) struct Representation {
    content: Bytes,
    pub etag: HeaderValue,
    /// The prebuilt responses: 200 with the content, and 304 for a client that has it cached.
    pub rendered: [OnceLock<Arc<Rendered>>; 2],
}

pub(super) struct File {
    path: String,
    kind: HeaderValue,
    plain: Representation,
    gzip: Option<Representation>,
}

struct Whole(Image);

impl AsRef<[u8]> for Whole {
    fn as_ref(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

pub(super) fn files_of(image: &Image) -> Vec<File> {
    let whole = Bytes::from_owner(Whole(image.clone()));
    let file = |PublicFile { path, hash, content, gzip }: &PublicFile<'_>| {
        let representation = |content, ending| {
            let etag = format!("\"{}{ending}\"", hex(&hash[..12]));
            Representation {
                content: whole.slice_ref(content),
                etag: ascii(etag),
                rendered: Default::default(),
            }
        };
        File {
            path: encode_path(path),
            kind: content_type(path),
            plain: representation(content, ""),
            gzip: (!gzip.is_empty()).then(|| representation(gzip, "-gzip")),
        }
    };
    image.public_files().iter().map(file).collect()
}

fn ascii(text: String) -> HeaderValue {
    text.try_into().expect("we wrote it")
}

fn content_type(path: &str) -> HeaderValue {
    match mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream") {
        kind if kind.starts_with("text/") && kind != "text/xml" => {
            ascii(format!("{kind}; charset=utf-8"))
        }
        kind => HeaderValue::from_static(kind),
    }
}

impl File {
    /// Redirects `/folder` to `/folder/`, so that relative links in its `index.html` resolve.
    pub fn redirect_to_folder(&self, request: &Parts, response: &mut Outgoing) {
        let query = request.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
        let target = format!("/{}{query}", self.path.trim_end_matches("index.html"));
        (response.status, response.body) = (StatusCode::FOUND, None);
        response.headers.extend(header_value(&LOCATION, &target).map(|it| (LOCATION, it)));
    }

    /// Picks the plain or the compressed file, given the lines of `Accept-Encoding`.
    pub fn choose<'a>(&self, accepted: impl Iterator<Item = &'a str>) -> &Representation {
        self.gzip.as_ref().filter(|_| prefers_gzip(accepted)).unwrap_or(&self.plain)
    }

    /// The headers that hooks have set stay.
    pub fn serve(&self, request: &Parts, response: &mut Outgoing) {
        let (asked, headers) = (&request.headers, &mut response.headers);
        let range = asked.get(RANGE).filter(|_| {
            request.method == Method::GET
                && asked.get(IF_RANGE).is_none_or(|tag| *tag == self.plain.etag)
        });
        let Representation { content, etag, .. } =
            self.choose(lines(asked, ACCEPT_ENCODING).filter(|_| range.is_none()));
        headers.reserve(7);
        headers.insert(ETAG, etag.clone());
        // A name does not change with its content, so a browser has to ask each time.
        headers.entry(CACHE_CONTROL).or_insert(const { HeaderValue::from_static("no-cache") });
        headers.insert(X_CONTENT_TYPE_OPTIONS, const { HeaderValue::from_static("nosniff") });
        headers.insert(ACCEPT_RANGES, const { HeaderValue::from_static("bytes") });
        if self.gzip.is_some() {
            headers.append(VARY, const { HeaderValue::from_static("Accept-Encoding") });
        }

        let is_listed = |name, tag: fn(&str) -> &str| {
            items(lines(asked, name)).any(|it| it == "*" || tag(it) == etag)
        };
        let (status, content) = match range
            .and_then(|it| wanted_range(it.to_str().ok()?, content.len()))
        {
            _ if asked.contains_key(IF_MATCH) && !is_listed(IF_MATCH, |tag| tag) => {
                (StatusCode::PRECONDITION_FAILED, None)
            }
            _ if is_listed(IF_NONE_MATCH, |tag| tag.trim_start_matches("W/")) => {
                (StatusCode::NOT_MODIFIED, None)
            }
            Some(range) if range.is_empty() => {
                headers.insert(CONTENT_RANGE, ascii(format!("bytes */{}", content.len())));
                (StatusCode::RANGE_NOT_SATISFIABLE, None)
            }
            Some(range) => {
                let shown = format!("bytes {}-{}/{}", range.start, range.end - 1, content.len());
                headers.insert(CONTENT_RANGE, ascii(shown));
                (StatusCode::PARTIAL_CONTENT, Some(content.slice(range)))
            }
            None => (StatusCode::OK, Some(content.clone())),
        };
        if *etag != self.plain.etag && content.is_some() {
            headers.insert(CONTENT_ENCODING, const { HeaderValue::from_static("gzip") });
        }
        (response.status, response.body) = (status, content.map(|it| (it, self.kind.clone())));
    }
}

fn lines(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    headers.get_all(name).into_iter().filter_map(|line| line.to_str().ok())
}

/// The items of a header that is a list.
fn items<'a>(lines: impl Iterator<Item = &'a str>) -> impl Iterator<Item = &'a str> {
    lines.flat_map(|line| line.split(',')).map(str::trim)
}

fn prefers_gzip<'a>(accepted: impl Iterator<Item = &'a str>) -> bool {
    let mut weights = [("gzip", None), ("identity", None), ("*", None)];
    for item in items(accepted) {
        let (name, weight) = item.split_once(';').unwrap_or((item, "q=1"));
        for (_, slot) in weights.iter_mut().filter(|it| it.0.eq_ignore_ascii_case(name.trim_end()))
        {
            *slot =
                weight.split_once('=').and_then(|(_, number)| number.trim().parse::<f32>().ok());
        }
    }
    let [gzip, identity, other] = weights.map(|(_, weight)| weight);
    gzip.or(other).is_some_and(|weight| weight > 0.0 && weight >= identity.unwrap_or(0.0))
}

/// The bytes that a `Range` header asks for, which are none if it starts past the end. Several
/// ranges or a malformed one give `None`, and the whole file is sent.
fn wanted_range(header: &str, length: usize) -> Option<Range<usize>> {
    let (_, range) =
        header.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"))?;
    let number = |text: &str| {
        let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| text.parse().unwrap_or(usize::MAX))
    };
    match range.trim().split_once('-')? {
        ("", _) if length == 0 => None,
        ("", count) => Some(length.saturating_sub(number(count)?)..length),
        (first, "") => Some(number(first)?..length),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..last.saturating_add(1).min(length))
        }
    }
}
