//! `json.*`

use crate::value::{Array, Json, Node, Object, Str, Value};
use crate::vm::{Call, Fault, NativeError, Natives};

/// The highest index that `json.set` pads an array to.
const MAX_INDEX: i64 = 1_000_000;

#[derive(Debug, thiserror::Error)]
enum IndexError {
    #[error("index {0} is negative")]
    Negative(i64),
    #[error("index {0} is above the limit of {MAX_INDEX}")]
    TooFar(i64),
}

pub(super) fn install(natives: &mut Natives) {
    natives.define("json.object", |call: &mut Call| {
        call.charge(Object::OVERHEAD).map(|()| Json::from_object(Object::default()))
    });
    natives.define("json.array", |call: &mut Call| {
        call.charge(Array::OVERHEAD).map(|()| Json::from_array(Array::default()))
    });
    natives.define("json.null", || Json::NULL);
    natives.define("json.bool", |bool: bool| Json::from(bool));
    natives.define("json.from_int", |int: i64| Json::from(int));
    natives.define("json.from_str", |text: &Str| Json::from(text.clone()));

    natives.define("json.parse", parse);
    natives.define("json.is_valid", |call: &mut Call, text: &str| match parse(call, text) {
        Err(error) if !matches!(error.fault(), Fault::Json(_)) => Err(error),
        parsed => Ok(parsed.is_ok()),
    });
    natives.define("json.stringify", |call: &mut Call, json: &Json| {
        call.display_text(&json.clone().into())
    });

    natives.define("json.get", get);
    natives.define("json.has", |json: &Json, key: &str| json.get(key).is_some());
    natives.define("json.type", |call: &mut Call, json: &Json| call.text(json.type_name()));
    natives.define("json.keys", keys);

    natives.define_update("json.set", set);
    natives.define_update("json.push", push);
    natives.define_update("json.delete", delete);
    natives.define_update("json.merge", merge);

    define_reader(natives, "json.len", "a JSON array, object or string", |json| match &json.0 {
        Node::Array(array) => Some(array.items().len() as i64),
        Node::Object(object) => Some(object.len() as i64),
        Node::Str(text) => Some(text.len() as i64),
        _ => None,
    });
    define_reader(natives, "json.to_int", "a JSON integer that fits an int", Json::as_int);
    define_reader(natives, "json.to_float", "a JSON number", Json::as_float);
    define_reader(natives, "json.to_bool", "a JSON bool", Json::as_bool);
    define_reader(natives, "json.to_str", "a JSON string", |json| match &json.0 {
        Node::Str(text) => Some(text.clone()),
        _ => None,
    });
}

/// A native that takes one JSON value, and only some kinds of it.
fn define_reader<T: Into<Value>>(
    natives: &mut Natives,
    name: &str,
    wanted: &'static str,
    read: impl Fn(&Json) -> Option<T> + Send + Sync + 'static,
) {
    natives.define(name, move |call: &mut Call, value: &Value| {
        value.as_json().and_then(&read).ok_or_else(|| call.mismatch(0, wanted, value))
    });
}

pub(crate) fn parse(call: &mut Call<'_>, text: &str) -> Result<Json, NativeError> {
    Json::parse_charged(text, |bytes| call.charge(bytes))
}

fn index(int: i64) -> Result<usize, IndexError> {
    usize::try_from(int).map_err(|_| IndexError::Negative(int))
}

fn get(call: &mut Call<'_>, json: &Json, key: &Value) -> Result<Json, NativeError> {
    let found = match key {
        Value::Str(key) => json.get(key),
        Value::Int(int) => json.items().unwrap_or_default().get(index(*int)?),
        _ => return Err(call.mismatch(1, "str or int", key)),
    };
    Ok(found.cloned().unwrap_or_default())
}

fn keys(call: &mut Call<'_>, value: &Value) -> Result<Json, NativeError> {
    let object = value.as_json().and_then(Json::as_object);
    let object = object.ok_or_else(|| call.mismatch(0, "a JSON object", value))?;
    call.charge(Array::OVERHEAD + object.len() * Array::ITEM_BYTES)?;
    Ok(Json::array(object.iter().map(|(key, _)| Json::from(key.clone())))?)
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
fn array<'c>(call: &'c mut Call<'_>, extra: usize) -> Result<&'c mut Array, NativeError> {
    let copy = subject(call)?.make_array_cost();
    call.charge(copy + extra * Array::ITEM_BYTES)?;
    Ok(subject(call)?.make_array())
}

/// The subject as an object of our own, with memory granted for `extra` more fields.
#[inline(always)]
fn object<'c>(call: &'c mut Call<'_>, extra: usize) -> Result<&'c mut Object, NativeError> {
    let copy = subject(call)?.make_object_cost();
    call.charge(copy + extra * Object::FIELD_BYTES)?;
    Ok(subject(call)?.make_object())
}

fn push(call: &mut Call<'_>, item: &Value) -> Result<(), NativeError> {
    let item = Json::from(item).into_child()?;
    array(call, 1)?.push(item);
    Ok(())
}

fn set(call: &mut Call<'_>, key: &Value, value: &Value) -> Result<(), NativeError> {
    let value = Json::from(value).into_child()?;
    let looked_at = match *key {
        Value::Str(ref key) => object(call, 1)?.insert(key, value),
        Value::Int(int) if int > MAX_INDEX => return Err(IndexError::TooFar(int).into()),
        Value::Int(int) => {
            let index = index(int)?;
            let length = subject(call)?.items().map_or(0, <[Json]>::len);
            array(call, (index + 1).saturating_sub(length))?.set(index, value)
        }
        _ => return Err(call.mismatch(1, "str or int", key)),
    };
    call.spend(looked_at * Array::ITEM_BYTES);
    Ok(())
}

fn delete(call: &mut Call<'_>, key: &str) -> Result<(), NativeError> {
    if subject(call)?.get(key).is_some() {
        let looked_at = object(call, 0)?.remove(key);
        call.spend(looked_at * Object::FIELD_BYTES);
    }
    Ok(())
}

fn merge(call: &mut Call<'_>, other: &Json) -> Result<(), NativeError> {
    if let Some((_, other)) = subject(call)?.as_object().zip(other.as_object()) {
        let looked_at = object(call, other.len())?.merge(other);
        let compared: usize = other.iter().map(|(key, _)| key.len()).sum();
        call.spend(looked_at * Object::FIELD_BYTES + compared);
    }
    Ok(())
}
