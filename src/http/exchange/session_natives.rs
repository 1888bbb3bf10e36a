//! `session.*`

use super::session::{MAX_JSON_BYTES, Session, SessionError, Sessions};
use super::state::exchange;
use crate::isa::failure::FailureKind;
use crate::isa::signature::Effect::Impure;
use crate::value::types::{NONE, STORABLE, STR};
use crate::value::{Json, Str, Value, Writer};
use crate::vm::{Call, NativeError, Natives};

pub(super) fn install(natives: &mut Natives) {
    natives.define(
        "session.get",
        Impure.of(&[STR], STORABLE, "A value of the session, as `json.at` gives it."),
        |call: &mut Call, key: &Str| {
            session(call).map(|it| it.values.field(key).map_or(Json::NULL.into(), Json::unwrapped))
        },
    );
    natives.define(
        "session.set",
        Impure.of(&[STR, STORABLE], NONE, "Stores a value in the session."),
        set,
    );
    natives.define(
        "session.clear",
        Impure.of(&[], NONE, "Empties the session."),
        |call: &mut Call| session(call).map(|session| *session = Session::changed_to(Json::NULL)),
    );
}

fn session<'c>(call: &'c mut Call<'_>) -> Result<&'c mut Session, NativeError> {
    if exchange(call)?.session.is_none() {
        let missing = || NativeError::from(SessionError::NoSecret).with_kind(FailureKind::Failed);
        let sessions = call.find_state::<Sessions>().ok_or_else(missing)?.clone();
        let exchange = exchange(call)?;
        exchange.session = Some(sessions.open(&exchange.request).into());
    }
    Ok(exchange(call)?.session.as_mut().expect("it was just opened"))
}

fn set(call: &mut Call<'_>, key: &Str, value: &Value) -> Result<(), NativeError> {
    let json =
        value.to_json().ok_or_else(|| call.mismatch(1, "a value that JSON can hold", value))?;
    let mut values = session(call)?.values.clone();
    match json.is_null() {
        true => values.make_object(0).remove(key),
        false => values.make_object(1).insert(key, json.into_child(call)?),
    }
    let mut text = Writer::new();
    text.json(&values, call)?;
    if text.finish_transient(call)?.len() > MAX_JSON_BYTES {
        return Err(SessionError::TooLarge.into());
    }
    values.publish();
    session(call).map(|session| *session = Session::changed_to(values))
}
