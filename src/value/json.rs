//! JSON as a reference-counted tree whose children are shared.

use super::allowance::Unlimited;
use super::packed::{Json, Packed, kind};
use super::{Array, JsonError, Object, OwnedArray, OwnedObject, Str, Value};

/// A JSON value, unpacked for a `match`.
#[derive(Clone, Copy)]
pub(crate) enum Node<'a> {
    Null,
    Bool(bool),
    Int(i64),
    /// An integer above `i64::MAX`.
    Large(u64),
    Float(f64),
    Str(&'a Str),
    Array(&'a Array),
    Object(&'a Object),
}

impl Json {
    /// `null`.
    pub const NULL: Json = Json(Packed::NULL);

    /// An array of these items. Fails if it would nest too deep.
    pub fn array(items: impl IntoIterator<Item = Json>) -> Result<Json, JsonError> {
        let mut array = OwnedArray::default();
        array.publish_count();
        for item in items {
            array.push(item.into_child(&mut Unlimited)?);
        }
        Ok(array.into())
    }

    /// An object of these fields; a repeated key keeps its last value. Fails if it would nest too
    /// deep.
    pub fn object<K: Into<Str>>(
        fields: impl IntoIterator<Item = (K, Json)>,
    ) -> Result<Json, JsonError> {
        let mut object = OwnedObject::default();
        object.publish_count();
        for (key, value) in fields {
            object.insert(&key.into(), value.into_child(&mut Unlimited)?);
        }
        Ok(object.into())
    }

    /// Whether this is `null`.
    #[inline]
    pub fn is_null(&self) -> bool {
        self.0.kind() == kind::NULL
    }

    /// The boolean, if this is one.
    #[inline]
    pub fn as_bool(&self) -> Option<bool> {
        matches!(self.0.kind(), kind::FALSE | kind::TRUE).then(|| self.is_true())
    }

    /// The number, if it is written as an integer and fits.
    #[inline]
    pub fn as_int(&self) -> Option<i64> {
        (self.0.kind() == kind::INT).then(|| self.0.tail().cast_signed())
    }

    /// Any number, as a float.
    #[inline]
    pub fn as_float(&self) -> Option<f64> {
        match self.0.kind() {
            kind::FLOAT => Some(f64::from_bits(self.0.tail())),
            kind::INT => Some(self.0.tail().cast_signed() as f64),
            kind::LARGE => Some(self.0.tail() as f64),
            _ => None,
        }
    }

    /// The text, if this is a string.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        self.0.text()
    }

    /// The items, if this is an array.
    #[inline]
    pub fn items(&self) -> Option<&[Json]> {
        self.as_array().map(Array::items)
    }

    /// The keys and values, if this is an object.
    pub fn fields(&self) -> Option<impl Iterator<Item = (&str, &Json)>> {
        let mut fields: Vec<_> = self.as_object()?.unordered().collect();
        fields.sort_unstable_by_key(|(key, _)| *key);
        Some(fields.into_iter().map(|(key, value)| (key.as_str(), value)))
    }

    /// One field, if this is an object that has it.
    #[inline]
    pub fn get(&self, key: &str) -> Option<&Json> {
        self.field(&Str::local(key))
    }

    #[inline(always)]
    pub(crate) fn field(&self, key: &Str) -> Option<&Json> {
        self.as_object()?.get(key)
    }

    #[inline(always)]
    pub(crate) fn node(&self) -> Node<'_> {
        if let Some(text) = self.as_text() {
            return Node::Str(text);
        }
        match self.0.kind() {
            kind::INT => Node::Int(self.0.tail().cast_signed()),
            kind::FLOAT => Node::Float(f64::from_bits(self.0.tail())),
            kind::LARGE => Node::Large(self.0.tail()),
            kind::FALSE | kind::TRUE => Node::Bool(self.is_true()),
            _ => (self.as_array().map(Node::Array))
                .or_else(|| self.as_object().map(Node::Object))
                .unwrap_or(Node::Null),
        }
    }

    pub(super) fn from_unsigned(int: u64) -> Json {
        i64::try_from(int).map_or(Json(Packed::scalar(kind::LARGE, int)), Json::from)
    }

    /// Only `null` and `false` are false.
    #[inline(always)]
    pub(crate) fn is_true(&self) -> bool {
        self.0.kind() > kind::FALSE
    }

    #[inline(always)]
    pub(crate) fn as_array(&self) -> Option<&Array> {
        self.0.heap()
    }

    #[inline(always)]
    pub(crate) fn as_object(&self) -> Option<&Object> {
        self.0.heap()
    }

    /// The items of an array, the fields of an object or the bytes of a string.
    #[inline(always)]
    pub(crate) fn length(&self) -> Option<usize> {
        (self.items().map(<[Json]>::len))
            .or_else(|| self.as_object().map(Object::len))
            .or_else(|| self.as_str().map(str::len))
    }

    pub(crate) fn type_name(&self) -> &'static str {
        match self.node() {
            Node::Null => "null",
            Node::Bool(_) => "bool",
            Node::Int(_) | Node::Large(_) | Node::Float(_) => "number",
            Node::Str(_) => "string",
            Node::Array(_) => "array",
            Node::Object(_) => "object",
        }
    }

    /// The array, if this is one that nothing else holds.
    #[inline(always)]
    pub(crate) fn owned_array(&mut self) -> Option<&mut OwnedArray> {
        self.0.heap_mut::<Array>()?.owned()
    }

    #[inline(always)]
    pub(crate) fn owned_object(&mut self) -> Option<&mut OwnedObject> {
        self.0.heap_mut::<Object>()?.owned()
    }

    /// The bytes that [`Json::make_array`] would allocate.
    #[inline]
    pub(crate) fn make_array_cost(&self) -> usize {
        match self.as_array() {
            Some(array) if array.is_unique() => 0,
            array => Array::cost(array.map_or(0, |array| array.items().len())),
        }
    }

    /// The array to change: this one, a copy if it is shared, or a new one if this is no array.
    /// `extra` items are about to be added.
    #[inline]
    pub(crate) fn make_array(&mut self, extra: usize) -> &mut OwnedArray {
        if self.as_array().is_none() {
            *self = OwnedArray::default().into();
        }
        let array = self.0.heap_mut::<Array>().expect("it was just made an array");
        array.owned_or(|shared| shared.copy(extra))
    }

    /// The bytes that [`Json::make_object`] would allocate.
    #[inline]
    pub(crate) fn make_object_cost(&self) -> usize {
        match self.as_object() {
            Some(object) if object.is_unique() => 0,
            object => Object::cost(object.map_or(0, Object::len)),
        }
    }

    /// As [`Json::make_array`], for an object.
    #[inline]
    pub(crate) fn make_object(&mut self, extra: usize) -> &mut OwnedObject {
        if self.as_object().is_none() {
            *self = OwnedObject::default().into();
        }
        let object = self.0.heap_mut::<Object>().expect("it was just made an object");
        object.owned_or(|shared| shared.copy(extra))
    }

    /// Names the allocation, if there is one and another value may hold it too.
    #[inline]
    pub(super) fn shared_address(&self) -> Option<usize> {
        let is_unique = match self.node() {
            Node::Str(text) => text.as_long()?.is_unique(),
            Node::Array(array) => array.is_unique(),
            Node::Object(object) => object.is_unique(),
            Node::Null | Node::Bool(_) | Node::Int(_) | Node::Large(_) | Node::Float(_) => true,
        };
        (!is_unique).then(|| self.0.tail() as usize)
    }

    /// As [`Json::publish`], but by value, so that a caller's fast path can keep the value in the
    /// processor's registers.
    #[cold]
    #[inline(never)]
    pub(super) fn published(self) -> Json {
        self.publish();
        self
    }

    /// See [`Value::publish`]. A published container holds only published children, so each is
    /// visited once in its life.
    #[inline(never)]
    pub(crate) fn publish(&self) {
        match self.node() {
            Node::Str(text) => drop(text.publish()),
            Node::Array(array) if array.publish_count() => {
                array.items().iter().for_each(Json::publish);
            }
            Node::Object(object) if object.publish_count() => {
                for (key, value) in object.unordered() {
                    key.publish();
                    value.publish();
                }
            }
            _ => {}
        }
    }
}

/// `null`.
impl Default for Json {
    #[inline(always)]
    fn default() -> Json {
        Json::NULL
    }
}

impl From<OwnedArray> for Json {
    #[inline(always)]
    fn from(array: OwnedArray) -> Json {
        Json(Packed::on_heap(array))
    }
}

impl From<OwnedObject> for Json {
    #[inline(always)]
    fn from(object: OwnedObject) -> Json {
        Json(Packed::on_heap(object))
    }
}

impl From<bool> for Json {
    #[inline]
    fn from(bool: bool) -> Json {
        Json(Packed::scalar(if bool { kind::TRUE } else { kind::FALSE }, 0))
    }
}

impl From<i64> for Json {
    #[inline]
    fn from(int: i64) -> Json {
        Json(Packed::scalar(kind::INT, int.cast_unsigned()))
    }
}

/// A float that is not finite becomes `null`.
impl From<f64> for Json {
    #[inline]
    fn from(float: f64) -> Json {
        if float.is_finite() {
            Json(Packed::scalar(kind::FLOAT, float.to_bits()))
        } else {
            Json::NULL
        }
    }
}

impl From<Str> for Json {
    #[inline]
    fn from(text: Str) -> Json {
        Json(text.0)
    }
}

impl From<&str> for Json {
    fn from(text: &str) -> Json {
        Json::from(Str::from(text))
    }
}

impl From<String> for Json {
    fn from(text: String) -> Json {
        Json::from(Str::from(text))
    }
}

/// The conversion that `json.push` and `json.set` apply. Bytes, which they refuse, become `null`.
impl From<&Value> for Json {
    #[inline(always)]
    fn from(value: &Value) -> Json {
        match (value.packed(), value.as_int()) {
            (Some(packed), _) => Json(packed.0.clone()),
            (None, Some(int)) => Json::from(int),
            (None, None) => value.as_float().map_or(Json::NULL, Json::from),
        }
    }
}
