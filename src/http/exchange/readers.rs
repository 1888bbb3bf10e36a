//! The `http` natives that read the request.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;

use super::fields::{Encoding, Fields};
use super::request::{Incoming, text_of};
use super::state::exchange;
use crate::isa::signature::Effect::Impure;
use crate::stdlib::json;
use crate::value::types::{ARRAY, BYTES, JSON, STR};
use crate::value::{Array, Json, OwnedArray, Str};
use crate::vm::{Call, NativeError, Natives};

/// A query up to this long is searched as it is, which is quicker than parsing it first.
const SHORT_QUERY_BYTES: usize = 256;

type Lookup = for<'r> fn(&'r Incoming, &str) -> Option<Cow<'r, str>>;

/// A native's name, its line of documentation, and how it finds its text.
type Reader = (&'static str, &'static str, Lookup);

const WHOLES: [Reader; 4] = [
    ("http.method", "The request's method.", |it, _| Some(it.head.method.as_str().into())),
    ("http.path", "The request's path.", |request, _| Some(request.head.uri.path().into())),
    ("http.body", "The request's body.", |request, _| Some(text_of(&request.body))),
    ("http.client", "The peer's IP address.", |it, _| {
        Some(it.client?.to_canonical().to_string().into())
    }),
];
const BY_NAME: [Reader; 3] = [
    ("http.param", "A parameter of the route's path, or \"\".", Incoming::parameter),
    ("http.header", "A header of the request, or \"\".", Incoming::header),
    ("http.cookie", "A cookie of the request, or \"\".", |it, name| {
        it.cookies(name).next().map(text_of)
    }),
];

/// The natives whose result depends on the request.
pub(in crate::http) fn request_readers() -> Natives {
    let mut natives = Natives::new();
    install(&mut natives);
    super::session_natives::install(&mut natives);
    natives
}

pub(super) fn install(natives: &mut Natives) {
    for (native, summary, lookup) in WHOLES {
        natives.define(native, Impure.of(&[], STR, summary), move |call: &mut Call| {
            read(call, lookup, "")
        });
    }
    for (native, summary, lookup) in BY_NAME {
        let signature = Impure.of(&[STR], STR, summary);
        natives
            .define(native, signature, move |call: &mut Call, name: &str| read(call, lookup, name));
    }
    natives.define(
        "http.header_all",
        Impure.of(&[STR], ARRAY, "Every value of a header of the request."),
        |call: &mut Call, name: &str| {
            let values: Vec<String> =
                exchange(call)?.request.headers(name).map(Cow::into_owned).collect();
            texts(call, values.iter().map(String::as_bytes))
        },
    );
    natives.define("http.json_body", Impure.of(&[], JSON, "The body, parsed."), json_body);
    natives.define(
        "http.body_bytes",
        Impure.of(&[], BYTES, "The body, unchanged."),
        |call: &mut Call| {
            let body = exchange(call)?.request.body.clone();
            call.bytes(&[&body])
        },
    );
    install_fields(natives);
}

fn install_fields(natives: &mut Natives) {
    natives.define(
        "http.query",
        Impure.of(&[STR], STR, "A value in the query string, or \"\"."),
        query_value,
    );
    natives.define(
        "http.form",
        Impure.of(&[STR], STR, "A field of the submitted form, or \"\"."),
        |call: &mut Call, name: &str| {
            let fields = form(call)?;
            call.text(&text_of(fields.named(name).first().map_or(&[], |field| &field.value)))
        },
    );
    type Source = fn(&mut Call<'_>) -> Result<Arc<Fields>, NativeError>;
    for (native, summary, source) in [
        ("http.query_all", "Every value of a name in the query string.", query as Source),
        ("http.form_all", "Every value of a field of the submitted form.", form),
    ] {
        natives.define(
            native,
            Impure.of(&[STR], ARRAY, summary),
            move |call: &mut Call, name: &str| {
                let fields = source(call)?;
                texts(call, fields.named(name).iter().map(|field| &*field.value))
            },
        );
    }
    natives.define(
        "http.file",
        Impure.of(&[STR], BYTES, "The content of an upload, or no bytes."),
        |call: &mut Call, name: &str| {
            let fields = form(call)?;
            call.bytes(&[fields.named(name).first().map_or(&[], |field| &field.value)])
        },
    );
    natives.define(
        "http.file_name",
        Impure.of(&[STR], STR, "The name of an upload without its folders, or \"\"."),
        |call: &mut Call, name: &str| {
            let fields = form(call)?;
            call.text(
                fields
                    .named(name)
                    .first()
                    .and_then(|it| it.file_name.as_deref())
                    .unwrap_or_default(),
            )
        },
    );
}

/// A piece of the request, or `""`. It is safe to copy before its memory is charged, since the size
/// of a request is limited.
#[inline]
fn read(call: &mut Call<'_>, lookup: Lookup, name: &str) -> Result<Str, NativeError> {
    let request = &exchange(call)?.request;
    let (text, searched) =
        (Str::local(&lookup(request, name).unwrap_or_default()), request.head_bytes());
    call.spend(searched);
    call.charge(Str::cost(text.len())).map(|()| text)
}

fn texts<'t>(
    call: &mut Call<'_>,
    values: impl Iterator<Item = &'t [u8]>,
) -> Result<Json, NativeError> {
    let mut array = OwnedArray::default();
    call.charge(Array::OVERHEAD)?;
    for value in values {
        call.charge(Array::ITEM_BYTES)?;
        array.push(call.text(&text_of(value))?.into());
    }
    Ok(array.into())
}

fn json_body(call: &mut Call<'_>) -> Result<Json, NativeError> {
    let request = &exchange(call)?.request;
    if let Some(parsed) = &request.json {
        return Ok(parsed.clone());
    }
    let body = request.body.clone();
    call.spend(body.len());
    let parsed = json::parse(call, &text_of(&body))?;
    Ok(exchange(call)?.request.json.insert(parsed).clone())
}

fn query_value(call: &mut Call<'_>, name: &str) -> Result<Str, NativeError> {
    if exchange(call)?.request.head.uri.query().is_some_and(|query| query.len() > SHORT_QUERY_BYTES)
    {
        let fields = query(call)?;
        return call.text(&text_of(fields.named(name).last().map_or(&[], |field| &field.value)));
    }
    let search: Lookup = |request, name| {
        let pairs = form_urlencoded::parse(request.head.uri.query()?.as_bytes());
        pairs.filter(|(key, _)| key == name).last().map(|(_, value)| value)
    };
    read(call, search, name)
}

fn query(call: &mut Call<'_>) -> Result<Arc<Fields>, NativeError> {
    parsed_once(
        call,
        |request| &mut request.query,
        |request| {
            (
                Encoding::Url,
                Bytes::copy_from_slice(request.head.uri.query().unwrap_or_default().as_bytes()),
            )
        },
    )
}

fn form(call: &mut Call<'_>) -> Result<Arc<Fields>, NativeError> {
    parsed_once(
        call,
        |request| &mut request.form,
        |it| (Encoding::of(it.content_type()), it.body.clone()),
    )
}

fn parsed_once(
    call: &mut Call<'_>,
    place: fn(&mut Incoming) -> &mut Option<Arc<Fields>>,
    source: fn(&Incoming) -> (Encoding, Bytes),
) -> Result<Arc<Fields>, NativeError> {
    let request = &mut exchange(call)?.request;
    if let Some(fields) = place(request) {
        return Ok(fields.clone());
    }
    let (encoding, bytes) = source(request);
    call.spend(bytes.len());
    super::state::hold(call, encoding.cost(&bytes))?;
    Ok(place(&mut exchange(call)?.request).insert(encoding.parse(&bytes).into()).clone())
}
