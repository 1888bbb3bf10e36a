//! Under `flint serve`, keeps open pages in step with their sources.
//!
//! A page polls. Requests that were held open would use up a browser's six connections to a host.

use std::sync::{Mutex, PoisonError};

use hyper::header::{ACCEPT, CONTENT_TYPE, HeaderValue};
use hyper::{Method, Request, StatusCode};

use crate::http::app::{Answer, App};
use crate::http::exchange::{HTML, Outgoing, PLAIN_TEXT};
use crate::value::Json;
use crate::web::html;

const PATH: &str = "/.flint/live";
const SCRIPT: &str = include_str!("live.js");

#[derive(Default)]
pub(crate) struct Live {
    /// Why the sources do not build, while they do not.
    error: Mutex<Option<String>>,
}

impl Live {
    pub fn set_error(&self, error: Option<String>) {
        *self.error.lock().unwrap_or_else(PoisonError::into_inner) = error;
    }

    /// The answer, if this is a page's poll.
    pub(in crate::http) fn poll<B>(&self, request: &Request<B>, app: &App) -> Option<Answer> {
        (request.uri().path() == PATH).then(|| {
            let error = self.error.lock().unwrap_or_else(PoisonError::into_inner);
            let error = error.as_deref().map_or(Json::NULL, Json::from);
            let state = Json::object([("build", app.build_id().into()), ("error", error)]);
            let kind = HeaderValue::from_static("application/json");
            let body = Some((state.unwrap_or_default().to_string().into(), kind));
            Outgoing { body, ..Outgoing::default() }.into_response().into()
        })
    }
}

/// Whether a browser is about to show the answer as a page. Other clients get what was written.
pub(in crate::http) fn opens_a_page<B>(request: &Request<B>, app: &App) -> bool {
    let accepted = request.headers().get(ACCEPT).and_then(|value| value.to_str().ok());
    request.method() == Method::GET
        && accepted.is_some_and(|types| types.contains("text/html"))
        && app.is_page(request.uri().path())
}

/// Adds the script to a page, or to the text of its runtime error.
pub(in crate::http) fn add_script(answer: &mut Answer, app: &App) {
    let response = &mut answer.response;
    let mut page = String::new();
    let body = String::from_utf8_lossy(response.body().as_ref());
    if answer.error.is_some()
        && response.headers().get(CONTENT_TYPE).is_some_and(|it| it == PLAIN_TEXT)
    {
        html::escape(&body, |escaped| page.push_str(escaped));
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(HTML));
    } else if response.status() != StatusCode::NO_CONTENT
        && response
            .headers()
            .get(CONTENT_TYPE)
            .is_some_and(|kind| kind.as_bytes().starts_with(b"text/html"))
    {
        page += &body;
    } else {
        return;
    }
    let script = SCRIPT.replace("{path}", PATH).replace("{build}", app.build_id());
    response.body_mut().0 = format!("{page}<script>{script}</script>").into();
}
