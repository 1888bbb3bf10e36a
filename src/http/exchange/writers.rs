//! The `http` natives that build the response, and those that pass values from a hook on.

use bytes::Bytes;
use hyper::StatusCode;
use hyper::header::{
    CONTENT_LENGTH, CONTENT_TYPE, HeaderName, HeaderValue, LOCATION, SET_COOKIE, TRANSFER_ENCODING,
};

use super::cookie::set_cookie;
use super::headers::{appears_once, header_value};
use super::response::{HTML, PLAIN_TEXT};
use super::state::{exchange, hold};
use crate::diagnostic::quote;
use crate::isa::signature::Effect::Impure;
use crate::value::types::{ANY, DATA, INT, JSON, NONE, OBJECT, STR};
use crate::value::{Census, Json, Object, Str, Value};
use crate::vm::{Call, Data, NativeError, Natives};

const MAX_HEADERS: usize = 1024;

#[derive(Debug, thiserror::Error)]
enum HttpError {
    #[error("status {0} is not from {1} to {2}")]
    Status(i64, u16, u16),
    #[error("\"{0}\" is not a valid header name")]
    HeaderName(String),
    #[error("a response has at most {MAX_HEADERS} headers")]
    TooManyHeaders,
}

pub(super) fn install(natives: &mut Natives) {
    for (native, summary, kind) in [
        ("http.text", "Answers with plain text.", PLAIN_TEXT),
        ("http.html", "Answers with HTML.", HTML),
    ] {
        let kind = HeaderValue::from_static(kind);
        natives.define(
            native,
            Impure.of(&[STR], NONE, summary),
            move |call: &mut Call, text: &Str| set_body(call, text.clone().into(), kind.clone()),
        );
    }
    natives.define(
        "http.json",
        Impure.of(&[JSON], NONE, "Answers with JSON."),
        |call: &mut Call, json: &Json| {
            let text = call.display_text(&json.clone().into())?;
            set_body(call, text.into(), const { HeaderValue::from_static("application/json") })
        },
    );
    natives.define_raw(
        "http.bytes",
        Impure.of(&[DATA, STR], NONE, "Answers with bytes of a content type."),
        |call| {
            let (_, kind) = (call.argument::<Data>(0)?, call.argument::<&str>(1)?);
            let content = call.argument::<&Value>(0)?.clone();
            call.charge(kind.len())?;
            set_body(call, content, header_value(&CONTENT_TYPE, kind)?)
        },
    );
    natives.define(
        "http.status",
        Impure.of(&[], INT, "The response's status so far."),
        |call: &mut Call| {
            exchange(call).map(|exchange| i64::from(exchange.response.status.as_u16()))
        },
    );
    natives.define(
        "http.set_status",
        Impure.of(&[INT], NONE, "Sets the status."),
        |call: &mut Call, code: i64| {
            exchange(call)?.response.status = status(code, 200, 999)?;
            Ok::<_, NativeError>(())
        },
    );
    natives.define(
        "http.set_header",
        Impure.of(&[STR, STR], NONE, "Adds a header to the response."),
        |call: &mut Call, name: &str, value: &str| {
            let name =
                HeaderName::try_from(name).map_err(|_| HttpError::HeaderName(quote(name)))?;
            add_header(call, name, value)
        },
    );
    natives.define_raw(
        "http.set_cookie",
        Impure.of(&[STR, STR, OBJECT], NONE, "Sets a cookie: name, value, options.").optional(1),
        cookie,
    );
    natives.define_raw(
        "http.redirect",
        Impure.of(&[STR, INT], NONE, "Sends the client to another address.").optional(1),
        |call| {
            let target = call.argument::<&str>(0)?;
            let status = status(call.optional::<i64>(1)?.unwrap_or(302), 300, 399)?;
            add_header(call, LOCATION, target)?;
            exchange(call).map(|exchange| exchange.response.status = status)
        },
    );
    natives.define(
        "http.abort",
        Impure.of(&[], NONE, "Ends the request, and sends the response so far.").ending_the_run(),
        |call: &mut Call| exchange(call).map(|it| it.is_aborted = true).map(|()| call.halt()),
    );
    natives.define(
        "http.keep",
        Impure.of(&[STR, ANY], NONE, "Passes a value on from a hook."),
        keep,
    );
    natives.define(
        "http.kept",
        Impure.of(&[STR], ANY, "What `http.keep` was given under this name, or `null`."),
        |call: &mut Call, name: &Str| {
            exchange(call)
                .map(|it| it.kept.get(name).map_or(Json::NULL.into(), |(value, _)| value.clone()))
        },
    );
}

/// Lets a response share a str or bytes with the VM.
struct Content(Value);

impl AsRef<[u8]> for Content {
    fn as_ref(&self) -> &[u8] {
        self.0.as_str().map(str::as_bytes).or(self.0.as_bytes()).unwrap_or_default()
    }
}

#[inline]
fn set_body(call: &mut Call<'_>, content: Value, kind: HeaderValue) -> Result<(), NativeError> {
    // The response outlives the run, and may end on another thread.
    content.publish();
    exchange(call)?.response.body = Some((Bytes::from_owner(Content(content)), kind));
    Ok(())
}

fn status(code: i64, lowest: u16, highest: u16) -> Result<StatusCode, HttpError> {
    let fitting = u16::try_from(code).ok().filter(|code| (lowest..=highest).contains(code));
    fitting
        .and_then(|it| StatusCode::from_u16(it).ok())
        .ok_or(HttpError::Status(code, lowest, highest))
}

fn add_header(call: &mut Call<'_>, name: HeaderName, text: &str) -> Result<(), NativeError> {
    if exchange(call)?.response.headers.len() >= MAX_HEADERS {
        return Err(HttpError::TooManyHeaders.into());
    }
    call.charge(text.len())?;
    let value = header_value(&name, text)?;
    hold(call, Str::OVERHEAD + name.as_str().len() + value.len())?;
    let headers = &mut exchange(call)?.response.headers;
    if appears_once(&name) {
        headers.insert(name, value);
    // A wrong length would make the client read the next response as part of this one.
    } else if name != CONTENT_LENGTH && name != TRANSFER_ENCODING {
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
    add_header(call, SET_COOKIE, &set_cookie(name, value, options)?)
}

fn keep(call: &mut Call<'_>, name: &Str, value: &Value) -> Result<(), NativeError> {
    let bytes = Object::FIELD_BYTES + Str::cost(name.len()) + Census::of(value, std::iter::empty());
    hold(call, bytes)?;
    let exchange = exchange(call)?;
    let old = exchange.kept.insert(name.publish().clone(), (value.publish().clone(), bytes));
    let freed = old.map_or(0, |(_, bytes)| bytes);
    exchange.held_bytes -= freed;
    call.unpin(freed);
    Ok(())
}
