//! The commonest uses of containers, in a form that calls nothing.
//!
//! Each gives `None`, having changed nothing, for any other case.

use std::mem;

use super::headers::Nesting;
use super::{Array, Json, Object, Value};

/// What is found in place of a child that is absent.
pub(crate) static NOTHING: Json = Json::NULL;

#[inline(always)]
fn is_admissible(value: &Value) -> bool {
    value.as_json().map_or(value.has_json_form(), Json::is_surely_shallow)
}

/// The value as JSON, which the container with this nesting is about to hold.
#[inline(always)]
fn admitted(value: &Value, nesting: &mut Nesting) -> Json {
    let child = Json::from(value);
    nesting.admit(&child);
    child
}

impl Json {
    /// An item of an array, or a field with a short key in a list.
    #[inline(always)]
    pub(crate) fn child_quickly(&self, key: &Value) -> Option<&Json> {
        if let Value::Int(index) = *key {
            return self.items()?.get(usize::try_from(index).ok()?);
        }
        let (object, key) = (self.as_object()?, key.as_text()?);
        let mut fields = object.list().filter(|_| key.is_short())?.iter();
        Some(fields.find(|field| field.has_short_key(key)).map_or(&NOTHING, |field| &field.value))
    }

    /// The child that [`Json::child_quickly`] finds, for changing, with its container's depth
    /// bound. Nothing else may hold the container.
    #[inline(always)]
    fn place_quickly(&mut self, key: &Value) -> Option<(&mut Nesting, &mut Json)> {
        if let Value::Int(index) = *key {
            let (nesting, items) = self.0.heap_mut::<Array>()?.owned_locally()?.parts_mut();
            let index = usize::try_from(index).ok().filter(|it| *it <= Array::MAX_SET_INDEX)?;
            return Some((nesting, items.get_mut(index)?));
        }
        let object = self.0.heap_mut::<Object>()?.owned_locally()?;
        let key = key.as_text().filter(|key| key.is_short() && object.list().is_some())?;
        let (header, fields) = object.parts_mut();
        Some((&mut header.nesting, &mut fields.iter_mut().find(|it| it.has_short_key(key))?.value))
    }

    /// Takes one step along a path, for an update at its end. The value stored there must not be a
    /// container, because this container's depth bound is not raised.
    #[inline(always)]
    pub(crate) fn descend_quickly(&mut self, key: &Value) -> Option<&mut Json> {
        let (nesting, child) = self.place_quickly(key)?;
        nesting.forget();
        Some(child)
    }

    /// Replaces a child that exists, in a container that nothing else holds.
    #[inline(always)]
    pub(crate) fn replace_quickly(&mut self, key: &Value, value: &Value) -> Option<()> {
        is_admissible(value).then_some(())?;
        let (nesting, child) = self.place_quickly(key)?;
        child.0.release_quickly().then_some(())?;
        mem::forget(mem::replace(child, admitted(value, nesting)));
        Some(())
    }

    /// Appends to an array that nothing else holds, and that has room.
    #[inline(always)]
    pub(crate) fn push_quickly(&mut self, item: &Value) -> Option<()> {
        is_admissible(item).then_some(())?;
        let array = self.0.heap_mut::<Array>()?.owned_locally()?;
        array.append_in_place(|nesting| admitted(item, nesting))
    }
}
