//! The usual cases of the natives on arrays and objects.

use std::mem;

use super::arguments::{Arguments, small_text};
use crate::isa::Slot;
use crate::value::{Array, Json, Object, OwnedArray, OwnedObject, Value};
use crate::vm::host::Host;
use crate::vm::machine::Machine;

#[inline(always)]
pub(super) fn array(machine: &Machine, host: &mut Host, items: Arguments) -> Option<Json> {
    let mut array = OwnedArray::default();
    for position in 0..items.len() {
        array.push(machine.get(items.slot(position)).to_json()?.into_child_quickly()?);
    }
    host.meter.take(Array::cost(items.len())).map(|()| array.into())
}

#[inline(always)]
pub(super) fn object(machine: &Machine, host: &mut Host, pairs: Arguments) -> Option<Json> {
    let (mut object, fields) = (OwnedObject::default(), pairs.len() / 2);
    pairs.len().is_multiple_of(2).then_some(())?;
    for field in 0..fields {
        let [key, value] = [0, 1].map(|half| machine.get(pairs.slot(2 * field + half)));
        object.insert(small_text(key)?, value.to_json()?.into_child_quickly()?);
    }
    host.meter.take(Object::cost(fields)).map(|()| object.into())
}

#[inline(always)]
pub(super) fn at(machine: &Machine, path: Arguments) -> Option<Value> {
    let (mut found, absent) = (machine.get(path.slot(0)).as_json()?, Json::NULL);
    for position in 1..path.len() {
        found = child(found, machine.get(path.slot(position)))?.unwrap_or(&absent);
    }
    Some(found.unwrapped())
}

/// What `json.get` finds. `Some(None)` is an absent child, and `None` a case for the native.
#[inline(always)]
pub(super) fn child<'a>(container: &'a Json, key: &Value) -> Option<Option<&'a Json>> {
    Some(match *key {
        Value::Int(index) => container.items()?.get(usize::try_from(index).ok()?),
        _ => container.field(small_text(key)?),
    })
}

/// The value is cloned first. If it is the subject itself, the subject is then shared, so the call
/// goes to the native, which copies it, and no cycle can form.
#[inline(always)]
pub(super) fn set(
    machine: &mut Machine,
    host: &mut Host,
    subject: Slot,
    key: Slot,
    value: Slot,
) -> Option<()> {
    let value = machine.get(value).to_json()?.into_child_quickly()?;
    let [subject, key] = machine.registers.get_disjoint_mut([subject.index(), key.index()]).ok()?;
    let Value::Json(subject) = subject else { return None };
    if let Value::Int(index) = *key {
        let index = usize::try_from(index).ok().filter(|index| *index <= Array::MAX_SET_INDEX)?;
        let array = subject.owned_array().filter(|array| index <= array.items().len())?;
        if index == array.items().len() {
            host.meter.take(Array::ITEM_BYTES)?;
        }
        array.set(index, value);
    } else {
        let (object, key) = (subject.owned_object()?, small_text(key)?);
        if let Err(value) = object.replace(key, value) {
            host.meter.take(Object::FIELD_BYTES)?;
            object.add(key.clone(), value);
        }
    }
    Some(())
}

#[inline(always)]
pub(super) fn push(
    machine: &mut Machine,
    host: &mut Host,
    subject: Slot,
    item: Slot,
) -> Option<()> {
    let item = machine.get(item).to_json()?.into_child_quickly()?;
    let Value::Json(subject) = machine.at(subject) else { return None };
    let array = subject.owned_array()?;
    host.meter.take(Array::ITEM_BYTES)?;
    array.push(item);
    Some(())
}

#[inline(always)]
pub(super) fn put(machine: &mut Machine, host: &mut Host, arguments: Arguments) -> Option<()> {
    let (key, value) = (arguments.slot(arguments.len() - 2), arguments.slot(arguments.len() - 1));
    if arguments.len() == 3 {
        return set(machine, host, arguments.slot(0), key, value);
    }
    update(machine, arguments, arguments.len() - 2, |machine, container| {
        container.replace_quickly(machine.get(key), machine.get(value))
    })
}

#[inline(always)]
pub(super) fn append(machine: &mut Machine, host: &mut Host, arguments: Arguments) -> Option<()> {
    let item = arguments.slot(arguments.len() - 1);
    if arguments.len() == 2 {
        return push(machine, host, arguments.slot(0), item);
    }
    let room = host.meter.room.checked_sub(Array::ITEM_BYTES)?;
    update(machine, arguments, arguments.len() - 1, |machine, array| {
        array.push_quickly(machine.get(item))
    })
    .map(|()| host.meter.room = room)
}

/// Follows the keys at positions `1..end` into the subject, and changes what they lead to. The new
/// value, which is the last argument, must not be a container.
#[inline(always)]
fn update(
    machine: &mut Machine,
    arguments: Arguments,
    end: usize,
    change: impl FnOnce(&Machine, &mut Json) -> Option<()>,
) -> Option<()> {
    let value = machine.get(arguments.slot(arguments.len() - 1));
    (!value.as_json().is_some_and(Json::is_container)).then_some(())?;
    // The subject is moved out, and its slot holds `null` meanwhile. If that slot is also a key,
    // the lookup fails and the native runs. The check above rules out a container that is its own
    // value.
    let Value::Json(subject) = machine.at(arguments.slot(0)) else { return None };
    let mut subject = mem::take(subject);
    let place = (1..end).try_fold(&mut subject, |container, position| {
        container.descend_quickly(machine.get(arguments.slot(position)))
    });
    let outcome = place.and_then(|place| change(machine, place));
    machine.at(arguments.slot(0)).set(subject.into());
    outcome
}
