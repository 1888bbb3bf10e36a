//! Paths into JSON: reading at their end, and changing what lies there in place.

use std::mem;

use super::nesting::Child;
use super::{Array, Json, Node, Object, Str, Value};

/// One step of a path.
#[derive(Clone, Copy)]
pub(crate) enum Key<'a> {
    Index(usize),
    Name(&'a Str),
}

impl Json {
    #[inline(always)]
    pub(crate) fn child(&self, key: Key<'_>) -> Option<&Json> {
        match key {
            Key::Index(index) => self.items()?.get(index),
            Key::Name(name) => self.field(name),
        }
    }

    /// A number as an int or a float, a string as a str, and anything else as it is.
    #[inline(always)]
    pub(crate) fn unwrapped(&self) -> Value {
        match self.node() {
            Node::Int(int) => Value::Int(int),
            Node::Float(float) => Value::Float(float),
            Node::Str(text) => Value::Str(text.clone()),
            Node::Null | Node::Bool(_) | Node::Large(_) | Node::Array(_) | Node::Object(_) => {
                Value::Json(self.clone())
            }
        }
    }

    /// The bytes that [`Json::put`] would allocate, or [`Json::append`] if `appends` is set.
    pub(crate) fn update_cost(&self, path: &[Key<'_>], appends: bool) -> usize {
        let (mut place, mut is_shared, mut cost) = (Some(self), false, 0);
        for key in path.iter().copied().map(Some).chain(appends.then_some(None)) {
            // Once a container is copied, the old one and the copy share its children.
            is_shared |= place.is_none_or(|it| it.shared_address().is_some());
            let (whole, added) = if let Some(Key::Name(_)) = key {
                let length = place.and_then(Json::as_object).map(Object::len);
                is_shared |= length.is_none();
                (Object::cost(length.unwrap_or(0)), Object::FIELD_BYTES)
            } else {
                let length = place.and_then(Json::items).map(<[Json]>::len);
                is_shared |= length.is_none();
                let length = length.unwrap_or(0);
                let index = if let Some(Key::Index(index)) = key { index } else { length };
                (Array::cost(length), (index + 1).saturating_sub(length) * Array::ITEM_BYTES)
            };
            cost += added + if is_shared { whole } else { 0 };
            place = place.zip(key).and_then(|(container, key)| container.child(key));
        }
        cost
    }

    /// The value must be shallow enough for as many levels as the path has steps.
    pub(crate) fn put(&mut self, path: &[Key<'_>], Child(value): Child) {
        self.update(path, |place| *place = value);
    }

    /// The item must be shallow enough for one level more.
    pub(crate) fn append(&mut self, path: &[Key<'_>], item: Child) {
        self.update(path, |place| place.make_array(1).push(item));
    }

    /// Takes each child out while it changes, so that it has one holder and its container learns
    /// its new depth.
    fn update(&mut self, path: &[Key<'_>], change: impl FnOnce(&mut Json)) {
        let Some((key, rest)) = path.split_first() else { return change(self) };
        match *key {
            Key::Index(index) => {
                let array = self.make_array(1);
                let mut child =
                    array.as_mut_slice().get_mut(index).map(mem::take).unwrap_or_default();
                child.update(rest, change);
                array.set(index, Child(child));
            }
            Key::Name(name) => {
                let object = self.make_object(1);
                let slot = object.position(name).map(|at| &mut object.as_mut_slice()[at].value);
                let mut child = slot.map(mem::take).unwrap_or_default();
                child.update(rest, change);
                object.insert(name, Child(child));
            }
        }
    }
}
