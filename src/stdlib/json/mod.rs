//! `json.*`

mod arguments;
mod paths;
mod sort;
mod updates;

use arguments::{child, index, items};

use super::slice::slice;
use crate::isa::signature::Effect::Pure;
use crate::isa::signature::Intrinsic::{
    JsonArray, JsonBool, JsonFromInt, JsonFromStr, JsonGet, JsonHas, JsonLen, JsonNull, JsonObject,
    JsonToBool, JsonToFloat, JsonToInt, JsonToStr,
};
use crate::isa::signature::Signature;
use crate::value::types::{
    ARRAY, BOOL, CONTAINER, FLOAT, INT, JSON, JSON_INT, JSON_NUMBER, JSON_STR, KEY, NULL, OBJECT,
    STORABLE, STR, Types,
};
use crate::value::{Allowance, Array, Json, Object, OwnedArray, OwnedObject, Str, Value};
use crate::vm::{Call, Fault, NativeError, Natives};

#[derive(Debug, thiserror::Error)]
#[error("the last key has no value")]
struct Unpaired;

pub(super) fn install(natives: &mut Natives) {
    install_makers(natives);
    install_readers(natives);
    updates::install(natives);
    paths::install(natives);
}

fn install_makers(natives: &mut Natives) {
    natives.define_raw(
        "json.object",
        Pure.of(&[STR, STORABLE], OBJECT, "An object of these keys, each with the value after it.")
            .optional(1)
            .variadic()
            .intrinsic(JsonObject),
        new_object,
    );
    natives.define_raw(
        "json.array",
        Pure.of(&[STORABLE], ARRAY, "An array of these items.").variadic().intrinsic(JsonArray),
        new_array,
    );
    natives.define_raw(
        "json.pick",
        Pure.of(&[JSON, STR], OBJECT, "An object with only these of the fields.").variadic(),
        pick,
    );
    natives.define("json.null", Pure.of(&[], NULL, "`null`.").intrinsic(JsonNull), || Json::NULL);
    natives.define(
        "json.bool",
        Pure.of(&[INT], BOOL, "`false` for 0, otherwise `true`.").intrinsic(JsonBool),
        |bool: bool| Json::from(bool),
    );
    natives.define(
        "json.from_int",
        Pure.of(&[INT], JSON_INT, "An int as a JSON number.").intrinsic(JsonFromInt),
        |int: i64| Json::from(int),
    );
    natives.define(
        "json.from_str",
        Pure.of(&[STR], JSON_STR, "A str as a JSON string.").intrinsic(JsonFromStr),
        |text: &Str| Json::from(text.clone()),
    );
    natives.define(
        "json.slice",
        Pure.of(&[ARRAY, INT, INT], ARRAY, "The items from one index up to the other."),
        |call: &mut Call, _: &Value, from: i64, to: i64| {
            let kept = slice(items(call)?, from, to);
            call.charge(Array::cost(kept.len()))
                .map(|()| Json::from(OwnedArray::of_items(kept.iter())))
        },
    );
    natives.define_raw(
        "json.sort",
        Pure.of(&[ARRAY, STR], ARRAY, "The items in order, or in that of a field.").optional(1),
        sort::sort,
    );
    natives.define(
        "json.parse",
        Pure.of(&[STR], JSON, "The value that strict JSON text stands for."),
        |call: &mut Call, text: &str| parse(call, text),
    );
    natives.define(
        "json.is_valid",
        Pure.of(&[STR], INT, "1 if `json.parse` would succeed, otherwise 0."),
        |call: &mut Call, text: &str| match parse(call, text) {
            Err(error) if !matches!(error.fault(), Fault::Json(_)) => Err(error),
            parsed => Ok(parsed.is_ok()),
        },
    );
    natives.define(
        "json.stringify",
        Pure.of(&[JSON], STR, "Compact JSON text."),
        |call: &mut Call, json: &Json| call.display_text(&json.clone().into()),
    );
}

/// RFC 8259 lets a parser skip a byte-order mark, and Windows tools write one.
pub(crate) fn parse(call: &mut Call<'_>, text: &str) -> Result<Json, NativeError> {
    Json::parse(text.strip_prefix('\u{FEFF}').unwrap_or(text), call)
}

fn install_readers(natives: &mut Natives) {
    natives.define(
        "json.get",
        Pure.of(&[JSON, KEY], JSON, "The field or item, or `null`.").intrinsic(JsonGet),
        get,
    );
    natives.define(
        "json.has",
        Pure.of(&[JSON, STR], INT, "1 if it is an object with that key.").intrinsic(JsonHas),
        |json: &Json, key: &Str| json.field(key).is_some(),
    );
    natives.define(
        "json.equals",
        Pure.of(&[JSON, JSON], INT, "1 if the two are the same throughout."),
        |call: &mut Call, left: &Json, right: &Json| left.equals(right, call),
    );
    natives.define(
        "json.type",
        Pure.of(&[JSON], STR, "The name of its kind, such as \"array\"."),
        |call: &mut Call, json: &Json| call.text(json.type_name()),
    );
    natives.define("json.keys", Pure.of(&[OBJECT], ARRAY, "An object's keys, in order."), keys);

    const SIZED: Types = CONTAINER.or(JSON_STR);
    define_reader(
        natives,
        "json.len",
        Pure.of(&[SIZED], INT, "The number of items, fields or bytes.").intrinsic(JsonLen),
        "a JSON array, object or string",
        |json| json.length().map(|length| length as i64),
    );
    define_reader(
        natives,
        "json.to_int",
        Pure.of(&[JSON_INT], INT, "A JSON integer as an int.").intrinsic(JsonToInt),
        "a JSON integer that fits an int",
        Json::as_int,
    );
    define_reader(
        natives,
        "json.to_float",
        Pure.of(&[JSON_NUMBER], FLOAT, "A JSON number as a float.").intrinsic(JsonToFloat),
        "a JSON number",
        Json::as_float,
    );
    define_reader(
        natives,
        "json.to_bool",
        Pure.of(&[BOOL], INT, "A JSON bool as 1 or 0.").intrinsic(JsonToBool),
        "a JSON bool",
        Json::as_bool,
    );
    define_reader(
        natives,
        "json.to_str",
        Pure.of(&[JSON_STR], STR, "A JSON string as a str.").intrinsic(JsonToStr),
        "a JSON string",
        |json| json.as_text().cloned(),
    );
}

/// A native that takes one JSON value, and only some kinds of it.
fn define_reader<T: Into<Value>>(
    natives: &mut Natives,
    name: &'static str,
    signature: Signature,
    wanted: &'static str,
    read: impl Fn(&Json) -> Option<T> + Send + Sync + 'static,
) {
    natives.define(name, signature, move |call: &mut Call, value: &Value| {
        value.as_json().and_then(&read).ok_or_else(|| call.mismatch(0, wanted, value))
    });
}

fn new_array(call: &mut Call<'_>) -> Result<Json, NativeError> {
    let (mut array, count) = (OwnedArray::default(), call.values().len());
    call.charge(Array::cost(count))?;
    (0..count).try_for_each(|position| child(call, position, 1).map(|item| array.push(item)))?;
    Ok(array.into())
}

fn new_object(call: &mut Call<'_>) -> Result<Json, NativeError> {
    let (mut object, count) = (OwnedObject::default(), call.values().len());
    call.charge(Object::cost(count / 2))?;
    for position in (0..count).step_by(2) {
        let key = call.argument::<&Str>(position)?;
        if position + 1 == count {
            return Err(Unpaired.into());
        }
        call.work(key.len())?;
        object.insert(key, child(call, position + 1, 1)?);
    }
    Ok(object.into())
}

fn pick(call: &mut Call<'_>) -> Result<Json, NativeError> {
    let (source, count) = (call.argument::<&Json>(0)?, call.values().len());
    let mut object = OwnedObject::default();
    call.charge(Object::cost(count - 1))?;
    for position in 1..count {
        let key = call.argument::<&Str>(position)?;
        call.work(key.len())?;
        if let Some(value) = source.field(key) {
            object.insert(key, value.clone().into_child(call)?);
        }
    }
    Ok(object.into())
}

fn get(call: &mut Call<'_>, json: &Json, key: &Value) -> Result<Json, NativeError> {
    let found = match key {
        Value::Str(key) => json.field(key),
        Value::Int(int) => json.items().unwrap_or_default().get(index(*int)?),
        _ => return Err(call.mismatch(1, "str or int", key)),
    };
    Ok(found.cloned().unwrap_or_default())
}

fn keys(call: &mut Call<'_>, value: &Value) -> Result<Json, NativeError> {
    let object = value.as_json().and_then(Json::as_object);
    let object = object.ok_or_else(|| call.mismatch(0, "a JSON object", value))?;
    call.charge(Array::cost(object.len()))?;
    let mut keys = OwnedArray::with_capacity(object.len());
    object.try_for_each(call, |call, key, _| {
        keys.push(key.clone().into());
        call.work(Array::ITEM_BYTES)
    })?;
    Ok(keys.into())
}
