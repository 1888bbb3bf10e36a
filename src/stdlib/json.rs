//! `json.*`

use crate::signature::Effect::{Pure, Updates};
use crate::signature::Intrinsic::{
    JsonArray, JsonBool, JsonFromInt, JsonFromStr, JsonGet, JsonHas, JsonLen, JsonNull, JsonObject,
    JsonPush, JsonSet, JsonToBool, JsonToFloat, JsonToInt, JsonToStr,
};
use crate::signature::Signature;
use crate::value::types::{
    ANY, ARRAY, BOOL, CONTAINER, FLOAT, INT, JSON, JSON_INT, JSON_NUMBER, JSON_STR, KEY, NULL,
    OBJECT, STR, Types,
};
use crate::value::{Allowance, Array, Json, Object, OwnedArray, OwnedObject, Str, Value};
use crate::vm::{Call, Fault, NativeError, Natives};

#[derive(Debug, thiserror::Error)]
enum IndexError {
    #[error("index {0} is negative")]
    Negative(i64),
    #[error("index {0} is above the limit of {limit}", limit = Array::MAX_SET_INDEX)]
    TooFar(usize),
}

pub(super) fn install(natives: &mut Natives) {
    install_makers(natives);
    install_readers(natives);
    install_updates(natives);
}

fn install_makers(natives: &mut Natives) {
    natives.define(
        "json.object",
        Pure.of(&[], OBJECT, "An empty object.").intrinsic(JsonObject),
        |call: &mut Call| call.charge(Object::cost(0)).map(|()| Json::from(OwnedObject::default())),
    );
    natives.define(
        "json.array",
        Pure.of(&[], ARRAY, "An empty array.").intrinsic(JsonArray),
        |call: &mut Call| call.charge(Array::cost(0)).map(|()| Json::from(OwnedArray::default())),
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
        "json.parse",
        Pure.of(&[STR], JSON, "The value that strict JSON text stands for."),
        |call: &mut Call, text: &str| Json::parse(text, call),
    );
    natives.define(
        "json.is_valid",
        Pure.of(&[STR], INT, "1 if `json.parse` would succeed, otherwise 0."),
        |call: &mut Call, text: &str| match Json::parse(text, call) {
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

fn install_updates(natives: &mut Natives) {
    natives.define_update(
        "json.set",
        Updates
            .of(&[JSON, KEY, ANY], CONTAINER, "The object or array with that field or item set.")
            .narrowed(|arguments| match arguments[1] {
                INT => ARRAY,
                STR => OBJECT,
                _ => CONTAINER,
            })
            .intrinsic(JsonSet),
        set,
    );
    natives.define_update(
        "json.push",
        Updates.of(&[JSON, ANY], ARRAY, "The array with one more item.").intrinsic(JsonPush),
        push,
    );
    natives.define_update(
        "json.delete",
        Updates.of(&[JSON, STR], JSON, "The object without that key.").narrowed(|it| it[0]),
        delete,
    );
    natives.define_update(
        "json.merge",
        Updates
            .of(&[JSON, JSON], JSON, "The first object with the second's fields set in it.")
            .narrowed(|arguments| arguments[0]),
        merge,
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

fn index(int: i64) -> Result<usize, IndexError> {
    usize::try_from(int).map_err(|_| IndexError::Negative(int))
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

#[inline(always)]
fn subject<'c>(call: &'c mut Call<'_>) -> Result<&'c mut Json, NativeError> {
    if call.subject().as_json().is_none() {
        return Err(call.subject_mismatch("json"));
    }
    let Value::Json(json) = call.subject() else { unreachable!("its type was just checked") };
    Ok(json)
}

/// The subject as an array of our own, with memory granted for `extra` more items.
#[inline(always)]
fn array<'c>(call: &'c mut Call<'_>, extra: usize) -> Result<&'c mut OwnedArray, NativeError> {
    let copy = subject(call)?.make_array_cost();
    call.charge(copy + extra * Array::ITEM_BYTES)?;
    Ok(subject(call)?.make_array(extra))
}

/// The subject as an object of our own, with memory granted for `extra` more fields.
#[inline(always)]
fn object<'c>(call: &'c mut Call<'_>, extra: usize) -> Result<&'c mut OwnedObject, NativeError> {
    let copy = subject(call)?.make_object_cost();
    call.charge(copy + extra * Object::FIELD_BYTES)?;
    Ok(subject(call)?.make_object(extra))
}

fn push(call: &mut Call<'_>, item: &Value) -> Result<(), NativeError> {
    let item = Json::from(item).into_child(call)?;
    array(call, 1)?.push(item);
    Ok(())
}

fn set(call: &mut Call<'_>, key: &Value, value: &Value) -> Result<(), NativeError> {
    let value = Json::from(value).into_child(call)?;
    match *key {
        Value::Str(ref key) => object(call, 1)?.insert(key, value),
        Value::Int(int) => {
            let index = index(int)?;
            if index > Array::MAX_SET_INDEX {
                return Err(IndexError::TooFar(index).into());
            }
            let length = subject(call)?.items().map_or(0, <[Json]>::len);
            array(call, (index + 1).saturating_sub(length))?.set(index, value);
        }
        _ => return Err(call.mismatch(1, "str or int", key)),
    }
    Ok(())
}

fn delete(call: &mut Call<'_>, key: &Str) -> Result<(), NativeError> {
    if subject(call)?.field(key).is_some() {
        object(call, 0)?.remove(key);
        spend_on_sorting(call);
    }
    Ok(())
}

fn merge(call: &mut Call<'_>, other: &Json) -> Result<(), NativeError> {
    if let Some((_, other)) = subject(call)?.as_object().zip(other.as_object()) {
        object(call, other.len())?.merge(other);
        call.spend(other.key_bytes());
        spend_on_sorting(call);
    }
    Ok(())
}

/// A table that has just shrunk to a list had its keys sorted, however long they are.
fn spend_on_sorting(call: &mut Call<'_>) {
    let object = call.subject().as_json().and_then(Json::as_object);
    let bytes = object.filter(|it| it.len() <= Object::MAX_LISTED).map_or(0, Object::key_bytes);
    call.spend(bytes);
}
