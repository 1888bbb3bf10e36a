//! A request from a native's arguments, and a response as JSON: what `fetch.request` and
//! `test.request` share.

use bytes::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue};
use hyper::{Request, StatusCode};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::exchange::header_value;
use crate::isa::failure::FailureKind;
use crate::units::time_left;
use crate::value::types::{ANY, OBJECT, STR, Types};
use crate::value::{Allowance, Census, Json, JsonError, Value, Writer};
use crate::vm::{Call, NativeError};

/// A method, a URL, a body and headers.
pub(crate) const PARAMETERS: &[Types] = &[STR, STR, ANY, OBJECT];
/// What a browser would encode in an address that was typed.
const TYPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

fn malformed(error: impl std::fmt::Display) -> NativeError {
    NativeError::from(format!("the request is malformed: {error}")).with_kind(FailureKind::Invalid)
}

/// The VM never interrupts a native that waits, and a small value can unfold into a long text. So
/// this looks at the deadline while a body is written.
struct Timed<'c, 'a> {
    call: &'c mut Call<'a>,
    unwatched: usize,
}

impl Allowance for Timed<'_, '_> {
    type Refusal = NativeError;

    fn charge(&mut self, bytes: usize) -> Result<(), NativeError> {
        self.call.charge(bytes)
    }

    fn work(&mut self, bytes: usize) -> Result<(), NativeError> {
        const BYTES_PER_LOOK: usize = 256 << 10;
        self.unwatched += bytes;
        if self.unwatched >= BYTES_PER_LOOK {
            self.unwatched = 0;
            if time_left(self.call.deadline()).is_zero() {
                return Err(self.call.timed_out());
            }
        }
        Ok(())
    }
}

pub(crate) fn read_request(call: &mut Call<'_>) -> Result<Request<Bytes>, NativeError> {
    let (method, url) = (call.argument::<&str>(0)?, call.argument::<&str>(1)?);
    let body = match call.values().nth(2) {
        None => Bytes::new(),
        Some(Value::Bytes(bytes)) => {
            call.charge(bytes.len()).map(|()| Bytes::copy_from_slice(bytes))?
        }
        Some(value) => {
            let mut text = Writer::new();
            text.value(value, &mut Timed { call, unwatched: 0 })?;
            Bytes::copy_from_slice(text.finish_transient(call)?.as_bytes())
        }
    };
    call.charge(method.len() + url.len())?;
    let request = Request::builder().method(method.to_ascii_uppercase().as_str());
    let mut request =
        request.uri(utf8_percent_encode(url, TYPED).to_string()).body(body).map_err(malformed)?;
    if let Some(headers) = call.values().nth(3) {
        let refuse = |call: &Call<'_>| call.mismatch(3, "a JSON object of strings", headers);
        for (name, value) in headers.as_json().and_then(Json::fields).ok_or_else(|| refuse(call))? {
            let (name, value) = (
                HeaderName::try_from(name).map_err(malformed)?,
                value.as_str().ok_or_else(|| refuse(call))?,
            );
            call.charge(name.as_str().len() + value.len())?;
            let value = header_value(&name, value).map_err(malformed)?;
            request.headers_mut().try_append(name, value).map_err(malformed)?;
        }
    }
    if call.values().nth(2).is_some_and(|body| body.as_json().is_some()) {
        request
            .headers_mut()
            .entry(CONTENT_TYPE)
            .or_insert(HeaderValue::from_static("application/json"));
    }
    Ok(request)
}

pub(crate) fn describe(
    call: &mut Call<'_>,
    status: StatusCode,
    headers: &HeaderMap,
    body: &str,
) -> Result<Value, NativeError> {
    let status = i64::from(status.as_u16()).into();
    let described = Json::object([
        ("status", status),
        ("headers", describe_headers(headers)?),
        ("body", body.into()),
    ]);
    let value = Value::from(described?);
    call.charge(Census::of(&value, std::iter::empty())).map(|()| value)
}

fn describe_headers(headers: &HeaderMap) -> Result<Json, JsonError> {
    Json::object(headers.keys().map(|name| {
        let values = headers.get_all(name).iter().map(|it| String::from_utf8_lossy(it.as_bytes()));
        (name.as_str(), values.collect::<Vec<_>>().join(", ").as_str().into())
    }))
}
