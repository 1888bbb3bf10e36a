//! The `json` natives that follow a path of keys.

use super::arguments::{child, index, set_index, subject};
use crate::isa::signature::Effect::{Pure, Updates};
use crate::isa::signature::Intrinsic::{JsonAppend, JsonAt, JsonPut};
use crate::value::types::{CONTAINER, JSON, JSON_INT, JSON_STR, KEY, STORABLE, Types};
use crate::value::{Child, Json, Key, Value};
use crate::vm::{Call, NativeError, Natives};

const UNWRAPPED: Types = STORABLE.without(JSON_INT).without(JSON_STR);

pub(super) fn install(natives: &mut Natives) {
    natives.define_raw(
        "json.at",
        Pure.of(&[JSON, KEY], UNWRAPPED, "What a path of keys leads to, or `null`.")
            .variadic()
            .intrinsic(JsonAt),
        at,
    );
    natives.define_raw_update(
        "json.put",
        Updates
            .of(&[JSON, KEY, STORABLE, STORABLE], CONTAINER, "With a value set at a path of keys.")
            .variadic()
            .intrinsic(JsonPut),
        |call| {
            let (path, value) = prepare(call, false)?;
            subject(call).map(|json| json.put(&path, value))
        },
    );
    natives.define_raw_update(
        "json.append",
        Updates
            .of(&[JSON, STORABLE, STORABLE], CONTAINER, "With an item pushed at a path of keys.")
            .variadic()
            .intrinsic(JsonAppend),
        |call| {
            let (path, item) = prepare(call, true)?;
            subject(call).map(|json| json.append(&path, item))
        },
    );
}

fn key<'a, E: Into<NativeError>>(
    call: &mut Call<'a>,
    position: usize,
    check: fn(i64) -> Result<usize, E>,
) -> Result<Key<'a>, NativeError> {
    match call.argument::<&Value>(position)? {
        Value::Str(name) => Ok(Key::Name(name)),
        Value::Int(int) => check(*int).map(Key::Index).map_err(Into::into),
        other => Err(call.mismatch(position, "str or int", other)),
    }
}

/// A wrong key fails even where the path has ended before it.
fn at(call: &mut Call<'_>) -> Result<Value, NativeError> {
    let mut found = Some(call.argument::<&Json>(0)?);
    for position in 1..call.values().len() {
        let key = key(call, position, index)?;
        found = found.and_then(|container| container.child(key));
    }
    Ok(found.map_or(Json::NULL.into(), Json::unwrapped))
}

/// Makes all the checks of an update and asks for its memory, so that it cannot fail halfway.
fn prepare<'a>(call: &mut Call<'a>, appends: bool) -> Result<(Vec<Key<'a>>, Child), NativeError> {
    let last = call.values().len() - 1;
    subject(call)?;
    let path = (1..last).map(|position| key(call, position, set_index));
    let path = path.collect::<Result<Vec<_>, _>>()?;
    let value = child(call, last, path.len() + usize::from(appends))?;
    let cost = subject(call)?.update_cost(&path, appends);
    call.charge(cost).map(|()| (path, value))
}
