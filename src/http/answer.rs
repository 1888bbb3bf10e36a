//! What the server sends for a request, whether a handler made it or not.

use std::sync::Arc;

use hyper::header::{ALLOW, CONTENT_LENGTH, HeaderValue, RETRY_AFTER};
use hyper::{Response, StatusCode};

use super::body::ResponseBody;
use super::exchange::plain;
use super::router::Miss;
use crate::vm::RuntimeError;

/// A response, and what the log wants to know besides.
pub(crate) struct Answer {
    pub response: Response<ResponseBody>,
    pub error: Option<RuntimeError>,
    /// What the handler gave to `io.write_error`.
    pub notes: Vec<String>,
    pub(super) pattern: Option<Arc<str>>,
    pub(super) request_bytes: usize,
    /// Whether the server gave it, and no handler.
    pub(super) is_refusal: bool,
}

impl From<Response<ResponseBody>> for Answer {
    fn from(response: Response<ResponseBody>) -> Answer {
        Answer {
            response,
            error: None,
            notes: Vec::new(),
            pattern: None,
            request_bytes: 0,
            is_refusal: true,
        }
    }
}

impl From<StatusCode> for Answer {
    fn from(status: StatusCode) -> Answer {
        plain(status, status.canonical_reason().unwrap_or_default()).into()
    }
}

impl From<Miss> for Answer {
    fn from(miss: Miss) -> Answer {
        match miss {
            Miss::NoPath => StatusCode::NOT_FOUND.into(),
            Miss::ParameterNotUtf8 => {
                plain(StatusCode::BAD_REQUEST, "A path parameter is not UTF-8").into()
            }
            Miss::OtherMethods(methods) => {
                let names: Vec<&str> = methods.into_iter().map(|method| method.name()).collect();
                let mut answer = Answer::from(StatusCode::METHOD_NOT_ALLOWED);
                answer
                    .response
                    .headers_mut()
                    .extend(names.join(", ").parse().map(|names| (ALLOW, names)));
                answer
            }
        }
    }
}

impl Answer {
    pub(super) fn overloaded() -> Answer {
        let mut answer = Answer::from(StatusCode::SERVICE_UNAVAILABLE);
        answer.response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1"));
        answer
    }

    /// HEAD gets the length of the body in its place.
    #[inline]
    pub(super) fn for_method(mut self, is_head: bool) -> Answer {
        if is_head {
            let length = std::mem::take(self.response.body_mut()).0.len();
            if !matches!(self.response.status(), StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
            {
                self.response.headers_mut().insert(CONTENT_LENGTH, length.into());
            }
        }
        self
    }
}
