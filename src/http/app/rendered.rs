//! The usual responses of a public file, as they go over HTTP/1.1.

use std::sync::Arc;

use bytes::Bytes;
use hyper::header::{ACCEPT_ENCODING, HeaderValue, IF_NONE_MATCH};
use hyper::{Method, Request, StatusCode};

use super::router::Target;
use super::{App, origins};
use crate::http::exchange::Outgoing;

/// A GET with no other header that bears on the answer.
pub(in crate::http) struct FileRequest<'a> {
    pub path: &'a str,
    pub accept_encoding: Option<&'a str>,
    pub if_none_match: Option<&'a str>,
}

pub(in crate::http) struct Rendered {
    pub status: StatusCode,
    /// Up to where the date goes.
    pub head: Vec<u8>,
    pub content: Bytes,
}

impl App {
    pub(in crate::http) fn has_files(&self) -> bool {
        !self.files.is_empty()
    }

    /// Gives nothing unless a file is the answer, with no hook on the way.
    pub(in crate::http) fn rendered(&self, request: &FileRequest<'_>) -> Option<&Arc<Rendered>> {
        let Ok(Target::File(at)) = self.router.find(&Method::GET, request.path) else {
            return None;
        };
        let file = Some(&self.files[at]).filter(|_| !self.is_guarded(request.path))?;
        let chosen = file.choose(request.accept_encoding.into_iter());
        let is_fresh = request
            .if_none_match
            .map_or(Some(false), |tag| (chosen.etag == tag).then_some(true))?;
        let render = || {
            let mut head = Request::new(()).into_parts().0;
            let asked = [
                (ACCEPT_ENCODING, request.accept_encoding),
                (IF_NONE_MATCH, request.if_none_match),
            ];
            for (name, value) in asked {
                head.headers.extend(
                    value.and_then(|it| HeaderValue::from_str(it).ok()).map(|it| (name, it)),
                );
            }
            let mut response = Outgoing::default();
            file.serve(&head, &mut response);
            origins::mark(self.image.site(), &head.headers, &mut response.headers);
            Arc::new(Rendered::from(response))
        };
        Some(chosen.rendered[usize::from(is_fresh)].get_or_init(render))
    }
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
