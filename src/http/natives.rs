//! `http.*`

use std::borrow::Cow;

use hyper::StatusCode;
use hyper::header::{
    CONTENT_LENGTH, HeaderName, HeaderValue, LOCATION, SET_COOKIE, TRANSFER_ENCODING,
};

use super::cookie::set_cookie;
use super::exchange::{Current, Exchange, HTML, Incoming, PLAIN_TEXT};
use crate::diagnostic::quote;
use crate::failure::FailureKind;
use crate::signature::Effect::Impure;
use crate::value::types::{INT, JSON, NONE, OBJECT, STR};
use crate::value::{Json, Str, Value};
use crate::vm::{Call, NativeError, Natives};

const MAX_HEADERS: usize = 1024;

#[derive(Debug, thiserror::Error)]
enum HttpError {
    #[error("there is no request: this native works only in a route's handler")]
    NoRequest,
    #[error("status {0} is not from 200 to 999")]
    Status(i64),
    #[error("\"{0}\" is not a valid header name")]
    HeaderName(String),
    #[error("\"{0}\" is not a valid header value")]
    HeaderValue(String),
    #[error("a response has at most {MAX_HEADERS} headers")]
    TooManyHeaders,
}

type Lookup = for<'r> fn(&'r Incoming, &str) -> Option<Cow<'r, str>>;

/// A native's name, its line of documentation, and how it finds its text.
type Reader = (&'static str, &'static str, Lookup);

const WHOLES: [Reader; 3] = [
    ("http.method", "The request's method.", |it, _| Some(it.head.method.as_str().into())),
    ("http.path", "The request's path.", |request, _| Some(request.head.uri.path().into())),
    ("http.body", "The request's body.", |it, _| Some(text_of(&it.body))),
];
const BY_NAME: [Reader; 5] = [
    ("http.param", "A parameter of the route's path, or \"\".", Incoming::parameter),
    ("http.query", "A value in the query string, or \"\".", Incoming::query),
    ("http.header", "A header of the request, or \"\".", Incoming::header),
    ("http.cookie", "A cookie of the request, or \"\".", Incoming::cookie),
    ("http.form", "A field of the submitted form, or \"\".", Incoming::form),
];
const JSON_BODY: &str = "http.json_body";

/// The names of the natives that read the request.
pub(super) fn request_readers() -> impl Iterator<Item = &'static str> {
    WHOLES.into_iter().chain(BY_NAME).map(|(native, ..)| native).chain([JSON_BODY])
}

pub(crate) fn install(natives: &mut Natives) {
    for (native, summary, lookup) in WHOLES {
        let signature = Impure.of(&[], STR, summary);
        natives.define(native, signature, move |call: &mut Call| read(call, lookup, ""));
    }
    for (native, summary, lookup) in BY_NAME {
        natives.define(
            native,
            Impure.of(&[STR], STR, summary),
            move |call: &mut Call, name: &str| read(call, lookup, name),
        );
    }
    natives.define(JSON_BODY, Impure.of(&[], JSON, "The body, parsed."), |call: &mut Call| {
        let body = exchange(call)?.request.body.clone();
        call.spend(body.len());
        // RFC 8259 lets a parser skip a byte-order mark, and Windows tools send one.
        Json::parse(text_of(&body).trim_start_matches('\u{FEFF}'), call)
    });

    natives.define(
        "http.text",
        Impure.of(&[STR], NONE, "Answers with plain text."),
        |call: &mut Call, text: &Str| set_body(call, text, PLAIN_TEXT),
    );
    natives.define(
        "http.html",
        Impure.of(&[STR], NONE, "Answers with HTML."),
        |call: &mut Call, text: &Str| set_body(call, text, HTML),
    );
    natives.define(
        "http.json",
        Impure.of(&[JSON], NONE, "Answers with JSON."),
        |call: &mut Call, json: &Json| {
            let text = call.display_text(&json.clone().into())?;
            set_body(call, &text, "application/json")
        },
    );
    natives.define("http.set_status", Impure.of(&[INT], NONE, "Sets the status."), set_status);
    natives.define(
        "http.set_header",
        Impure.of(&[STR, STR], NONE, "Adds a header to the response."),
        |call: &mut Call, name: &str, value: &str| {
            let name =
                HeaderName::try_from(name).map_err(|_| HttpError::HeaderName(quote(name)))?;
            append_header(call, name, value)
        },
    );
    natives.define_raw(
        "http.set_cookie",
        Impure.of(&[STR, STR, OBJECT], NONE, "Sets a cookie: name, value, options.").optional(1),
        cookie,
    );
    natives.define(
        "http.redirect",
        Impure.of(&[STR], NONE, "Sends the client to another address."),
        |call: &mut Call, target: &str| {
            // Checked first, so that a failure leaves the response as it was.
            header_value(target)?;
            exchange(call)?.response.headers.remove(LOCATION);
            append_header(call, LOCATION, target)?;
            set_status(call, 302)
        },
    );
    natives.define(
        "http.abort",
        Impure.of(&[], NONE, "Ends the handler, and sends the response so far."),
        |call: &mut Call| exchange(call).map(drop).map(|()| call.halt()),
    );
}

/// Checking first is many times as fast on valid text.
fn text_of(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

fn exchange<'c>(call: &'c mut Call<'_>) -> Result<&'c mut Exchange, NativeError> {
    let missing = || NativeError::from(HttpError::NoRequest).with_kind(FailureKind::Failed);
    call.find_state::<Current>().and_then(Option::as_mut).ok_or_else(missing)
}

/// A piece of the request, or `""`. The request's own limits bound it before it is counted.
fn read(call: &mut Call<'_>, lookup: Lookup, name: &str) -> Result<Str, NativeError> {
    let request = &exchange(call)?.request;
    let (text, searched) = (Str::local(&lookup(request, name).unwrap_or_default()), request.size());
    call.spend(searched);
    call.charge(Str::cost(text.len())).map(|()| text)
}

fn set_body(call: &mut Call<'_>, text: &Str, kind: &'static str) -> Result<(), NativeError> {
    // The response outlives the run, and may end on another thread.
    exchange(call)?.response.body = Some((text.publish().clone(), kind));
    Ok(())
}

fn set_status(call: &mut Call<'_>, code: i64) -> Result<(), NativeError> {
    let status = u16::try_from(code)
        .ok()
        .filter(|code| *code >= 200)
        .and_then(|code| StatusCode::from_u16(code).ok());
    exchange(call)?.response.status = status.ok_or(HttpError::Status(code))?;
    Ok(())
}

fn header_value(text: &str) -> Result<HeaderValue, HttpError> {
    HeaderValue::from_str(text).map_err(|_| HttpError::HeaderValue(quote(text)))
}

fn append_header(call: &mut Call<'_>, name: HeaderName, value: &str) -> Result<(), NativeError> {
    let value = header_value(value)?;
    if exchange(call)?.response.headers.len() >= MAX_HEADERS {
        return Err(HttpError::TooManyHeaders.into());
    }
    call.pin(Str::OVERHEAD + name.as_str().len() + value.len())?;
    let headers = &mut exchange(call)?.response.headers;
    // A wrong length would make the client read the next response as part of this one.
    if name != CONTENT_LENGTH && name != TRANSFER_ENCODING {
        headers.append(name, value);
    }
    Ok(())
}

fn cookie(call: &mut Call<'_>) -> Result<(), NativeError> {
    let (name, value) = (call.argument::<&str>(0)?, call.argument::<&str>(1)?);
    let fields = |options: &'_ Value| options.as_json().and_then(Json::as_object).is_some();
    let options = call.values().nth(2);
    if let Some(other) = options.filter(|options| !fields(options)) {
        return Err(call.mismatch(2, "a JSON object", other));
    }
    let options = options.and_then(Value::as_json).and_then(Json::fields).into_iter().flatten();
    append_header(call, SET_COOKIE, &set_cookie(name, value, options)?)
}
