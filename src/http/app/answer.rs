//! What the server sends for a request, whether a handler made it or not.

use std::sync::Arc;

use hyper::Response;

use crate::http::body::ResponseBody;
use crate::vm::RuntimeError;

/// A response, and what the log and the connection want to know besides.
pub(crate) struct Answer {
    pub response: Response<ResponseBody>,
    pub error: Option<RuntimeError>,
    /// What was given to `io.write_error`, and the failure of an `ERROR` hook.
    pub notes: Vec<String>,
    pub(in crate::http) pattern: Option<Arc<str>>,
    /// Absent if the request's body was not read.
    pub(in crate::http) request_bytes: Option<usize>,
}

impl From<Response<ResponseBody>> for Answer {
    fn from(response: Response<ResponseBody>) -> Answer {
        Answer { response, error: None, notes: Vec::new(), pattern: None, request_bytes: None }
    }
}
