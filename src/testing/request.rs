//! `test.request`: a route's answer, with no socket.

use bytes::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderMap};
use hyper::{Request, Response};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::http::{App, ResponseBody};
use crate::signature::Effect::Waits;
use crate::value::types::{ANY, OBJECT, STR};
use crate::value::{Census, Json, JsonError, Value, Writer};
use crate::vm::{Call, NativeError, Natives};

/// What a browser would encode in an address that was typed.
const TYPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

#[derive(Debug, thiserror::Error)]
enum RequestError {
    #[error("this native works only in a test, under `flint test`")]
    NoTest,
    #[error("the path must start with `/`")]
    Path,
    #[error("the request is malformed: {0}")]
    Malformed(#[from] hyper::http::Error),
}

pub(super) fn install(natives: &mut Natives, app: Option<App>) {
    let summary = "A route's answer to a method and a path, with a body and headers.";
    let signature = Waits.of(&[STR, STR, ANY, OBJECT], OBJECT, summary).optional(2);
    natives.define_raw("test.request", signature, move |call| {
        let app = app.as_ref().ok_or(RequestError::NoTest)?;
        let (answer, printed) = app.answer_here(read_request(call)?, |_| {});
        call.write(&printed)?;
        let result = Value::from(describe(&answer.response)?);
        call.charge(Census::of(&result, std::iter::empty())).map(|()| result)
    });
}

fn read_request(call: &mut Call<'_>) -> Result<Request<Bytes>, NativeError> {
    let (method, path) = (call.argument::<&str>(0)?, call.argument::<&str>(1)?);
    if !path.starts_with('/') {
        return Err(RequestError::Path.into());
    }
    let mut request = Request::builder()
        .method(method.to_ascii_uppercase().as_str())
        .uri(utf8_percent_encode(path, TYPED).to_string());
    let mut body = Bytes::new();
    if let Some(value) = call.values().nth(2) {
        let mut text = Writer::new();
        text.value(value, call)?;
        body = Bytes::copy_from_slice(text.finish_briefly(call)?.as_bytes());
        if value.as_json().is_some() {
            request = request.header(CONTENT_TYPE, "application/json");
        }
    }
    if let Some(headers) = call.values().nth(3) {
        let refuse = || call.mismatch(3, "a JSON object of strings", headers);
        for (name, value) in headers.as_json().and_then(Json::fields).ok_or_else(refuse)? {
            request = request.header(name, value.as_str().ok_or_else(refuse)?);
        }
    }
    Ok(request.body(body).map_err(RequestError::from)?)
}

fn describe(response: &Response<ResponseBody>) -> Result<Json, JsonError> {
    Json::object([
        ("status", i64::from(response.status().as_u16()).into()),
        ("headers", describe_headers(response.headers())?),
        ("body", String::from_utf8_lossy(response.body().as_ref()).as_ref().into()),
    ])
}

fn describe_headers(headers: &HeaderMap) -> Result<Json, JsonError> {
    Json::object(headers.keys().map(|name| {
        let values = headers.get_all(name).iter().map(|it| String::from_utf8_lossy(it.as_bytes()));
        (name.as_str(), values.collect::<Vec<_>>().join(", ").as_str().into())
    }))
}
