//! The `json` natives that change one container.

use super::arguments::{child, set_index, subject};
use crate::isa::signature::Effect::Updates;
use crate::isa::signature::Intrinsic::{JsonPush, JsonSet};
use crate::value::types::{ARRAY, CONTAINER, INT, JSON, KEY, OBJECT, STORABLE, STR};
use crate::value::{Array, Json, Object, OwnedArray, OwnedObject, Str, Value};
use crate::vm::{Call, NativeError, Natives};

pub(super) fn install(natives: &mut Natives) {
    natives.define_update(
        "json.set",
        Updates
            .of(
                &[JSON, KEY, STORABLE],
                CONTAINER,
                "The object or array with that field or item set.",
            )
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
        Updates.of(&[JSON, STORABLE], ARRAY, "The array with one more item.").intrinsic(JsonPush),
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

/// The subject as an unshared array, after charging for any copy and for `extra` more items.
#[inline(always)]
fn array<'c>(call: &'c mut Call<'_>, extra: usize) -> Result<&'c mut OwnedArray, NativeError> {
    let copy = subject(call)?.make_array_cost();
    call.charge(copy + extra * Array::ITEM_BYTES)?;
    Ok(subject(call)?.make_array(extra))
}

/// The subject as an unshared object, after charging for any copy and for `extra` more fields.
#[inline(always)]
fn object<'c>(call: &'c mut Call<'_>, extra: usize) -> Result<&'c mut OwnedObject, NativeError> {
    let copy = subject(call)?.make_object_cost();
    call.charge(copy + extra * Object::FIELD_BYTES)?;
    Ok(subject(call)?.make_object(extra))
}

fn push(call: &mut Call<'_>, _: &Value) -> Result<(), NativeError> {
    let item = child(call, 1, 1)?;
    array(call, 1)?.push(item);
    Ok(())
}

fn set(call: &mut Call<'_>, key: &Value, _: &Value) -> Result<(), NativeError> {
    let value = child(call, 2, 1)?;
    match *key {
        Value::Str(ref key) => object(call, 1)?.insert(key, value),
        Value::Int(int) => {
            let index = set_index(int)?;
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

/// Counts the work of sorting the keys, which happens when a hash table shrinks to a list. The keys
/// are few, but may be of any length.
fn spend_on_sorting(call: &mut Call<'_>) {
    let object = call.subject().as_json().and_then(Json::as_object);
    let bytes = object.filter(|it| it.len() <= Object::MAX_LISTED).map_or(0, Object::key_bytes);
    call.spend(bytes);
}
