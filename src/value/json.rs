//! JSON as a reference-counted tree whose children are shared.

use hashbrown::HashSet;
use triomphe::Arc;

use super::{Array, JsonError, Object, Str, Value};

/// A JSON value, at most 128 levels deep. Objects keep their keys in byte order.
///
/// It implements serde's `Serialize`, and `Display` writes it as compact JSON.
///
/// ```
/// use flint::Json;
///
/// let user: Json = r#"{"name": "Ada", "ids": [7]}"#.parse()?;
/// assert_eq!(user.get("name").and_then(Json::as_str), Some("Ada"));
/// assert_eq!(Json::array([user])?.to_string(), r#"[{"ids":[7],"name":"Ada"}]"#);
/// # Ok::<(), flint::JsonError>(())
/// ```
#[derive(Clone, Default)]
pub struct Json(pub(crate) Node);

#[derive(Clone, Default)]
#[repr(u64)]
pub(crate) enum Node {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    /// An integer above `i64::MAX`, which only parsing makes.
    Large(u64),
    /// Always finite.
    Float(f64),
    Str(Str),
    Array(Arc<Array>),
    Object(Arc<Object>),
}

impl Json {
    /// `null`.
    pub const NULL: Json = Json(Node::Null);

    /// An array of these items. Fails if it would nest too deep.
    pub fn array(items: impl IntoIterator<Item = Json>) -> Result<Json, JsonError> {
        let mut array = Array::default();
        for item in items {
            array.push(item.into_child()?);
        }
        Ok(Json::from_array(array))
    }

    /// An object of these fields; a repeated key keeps its last value. Fails if it would nest too
    /// deep.
    pub fn object<K: Into<Str>>(
        fields: impl IntoIterator<Item = (K, Json)>,
    ) -> Result<Json, JsonError> {
        let mut object = Object::default();
        for (key, value) in fields {
            object.insert(&key.into(), value.into_child()?);
        }
        Ok(Json::from_object(object))
    }

    /// Whether this is `null`.
    pub fn is_null(&self) -> bool {
        matches!(self.0, Node::Null)
    }

    /// The boolean, if this is one.
    pub fn as_bool(&self) -> Option<bool> {
        match self.0 {
            Node::Bool(bool) => Some(bool),
            _ => None,
        }
    }

    /// The number, if it is written as an integer and fits.
    #[inline]
    pub fn as_int(&self) -> Option<i64> {
        match self.0 {
            Node::Int(int) => Some(int),
            _ => None,
        }
    }

    /// Any number, as a float.
    pub fn as_float(&self) -> Option<f64> {
        match self.0 {
            Node::Int(int) => Some(int as f64),
            Node::Large(int) => Some(int as f64),
            Node::Float(float) => Some(float),
            _ => None,
        }
    }

    /// The text, if this is a string.
    pub fn as_str(&self) -> Option<&str> {
        match &self.0 {
            Node::Str(text) => Some(text),
            _ => None,
        }
    }

    /// The items, if this is an array.
    #[inline]
    pub fn items(&self) -> Option<&[Json]> {
        match &self.0 {
            Node::Array(array) => Some(array.items()),
            _ => None,
        }
    }

    /// The keys and values, if this is an object.
    pub fn fields(&self) -> Option<impl Iterator<Item = (&str, &Json)>> {
        Some(self.as_object()?.iter().map(|(key, value)| (key.as_str(), value)))
    }

    /// One field, if this is an object that has it.
    #[inline]
    pub fn get(&self, key: &str) -> Option<&Json> {
        self.as_object()?.get(key)
    }

    #[inline]
    pub(crate) fn from_array(array: Array) -> Json {
        Json(Node::Array(Arc::new(array)))
    }

    #[inline]
    pub(crate) fn from_object(object: Object) -> Json {
        Json(Node::Object(Arc::new(object)))
    }

    #[inline]
    pub(crate) fn as_object(&self) -> Option<&Object> {
        match &self.0 {
            Node::Object(object) => Some(object),
            _ => None,
        }
    }

    pub(crate) fn type_name(&self) -> &'static str {
        match self.0 {
            Node::Null => "null",
            Node::Bool(_) => "bool",
            Node::Int(_) | Node::Large(_) | Node::Float(_) => "number",
            Node::Str(_) => "string",
            Node::Array(_) => "array",
            Node::Object(_) => "object",
        }
    }

    /// Levels of containers: 0 for a scalar.
    #[inline]
    pub(super) fn depth(&self) -> u8 {
        match &self.0 {
            Node::Array(array) => array.nesting.depth(),
            Node::Object(object) => object.nesting.depth(),
            _ => 0,
        }
    }

    /// The bytes that [`Json::make_array`] would allocate.
    #[inline]
    pub(crate) fn make_array_cost(&self) -> usize {
        match &self.0 {
            Node::Array(array) if array.is_unique() => 0,
            Node::Array(array) => array.own_bytes(),
            _ => Array::OVERHEAD,
        }
    }

    /// The array to change: this one, a copy if it is shared, or a new one if this is no array.
    #[inline(always)]
    pub(crate) fn make_array(&mut self) -> &mut Array {
        if !matches!(self.0, Node::Array(_)) {
            *self = Json::from_array(Array::default());
        }
        let Node::Array(array) = &mut self.0 else { unreachable!("it was just made an array") };
        Arc::make_mut(array)
    }

    /// The bytes that [`Json::make_object`] would allocate.
    #[inline]
    pub(crate) fn make_object_cost(&self) -> usize {
        match &self.0 {
            Node::Object(object) if object.is_unique() => 0,
            Node::Object(object) => object.own_bytes(),
            _ => Object::OVERHEAD,
        }
    }

    /// As [`Json::make_array`], for an object.
    #[inline(always)]
    pub(crate) fn make_object(&mut self) -> &mut Object {
        if !matches!(self.0, Node::Object(_)) {
            *self = Json::from_object(Object::default());
        }
        let Node::Object(object) = &mut self.0 else { unreachable!("it was just made an object") };
        Arc::make_mut(object)
    }

    /// Names a container's allocation, if another value may hold it too.
    pub(super) fn shared_identity(&self) -> Option<usize> {
        match &self.0 {
            Node::Array(array) => super::census::shared_identity(array),
            Node::Object(object) => super::census::shared_identity(object),
            _ => None,
        }
    }

    /// Compares each pair of shared containers once, as a value can hold one 2¹²⁸ times.
    fn equals(&self, other: &Json, compared: &mut HashSet<(usize, usize)>) -> bool {
        let (left, right) = (self.shared_identity(), other.shared_identity());
        if left.or(right).is_some() {
            let address = |json: &Json| std::ptr::from_ref(json).addr();
            if !compared.insert((left.unwrap_or(address(self)), right.unwrap_or(address(other)))) {
                return true;
            }
        }
        match (&self.0, &other.0) {
            (Node::Null, Node::Null) => true,
            (Node::Bool(left), Node::Bool(right)) => left == right,
            (Node::Int(left), Node::Int(right)) => left == right,
            (Node::Large(left), Node::Large(right)) => left == right,
            (Node::Float(left), Node::Float(right)) => left.to_bits() == right.to_bits(),
            (Node::Str(left), Node::Str(right)) => left == right,
            (Node::Array(left), Node::Array(right)) => {
                left.items().len() == right.items().len()
                    && left.items().iter().zip(right.items()).all(|(l, r)| l.equals(r, compared))
            }
            (Node::Object(left), Node::Object(right)) => {
                let mut pairs = left.iter().zip(right.iter());
                left.len() == right.len()
                    && pairs.all(|(l, r)| l.0 == r.0 && l.1.equals(r.1, compared))
            }
            _ => false,
        }
    }
}

impl PartialEq for Json {
    fn eq(&self, other: &Json) -> bool {
        self.equals(other, &mut HashSet::new())
    }
}

impl Eq for Json {}

impl From<bool> for Json {
    fn from(bool: bool) -> Json {
        Json(Node::Bool(bool))
    }
}

impl From<i64> for Json {
    #[inline]
    fn from(int: i64) -> Json {
        Json(Node::Int(int))
    }
}

/// A float that is not finite becomes `null`.
impl From<f64> for Json {
    fn from(float: f64) -> Json {
        if float.is_finite() { Json(Node::Float(float)) } else { Json::NULL }
    }
}

impl From<Str> for Json {
    fn from(text: Str) -> Json {
        Json(Node::Str(text))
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

/// The conversion that `json.push` and `json.set` apply.
impl From<&Value> for Json {
    #[inline]
    fn from(value: &Value) -> Json {
        match value {
            Value::Int(int) => Json::from(*int),
            Value::Float(float) => Json::from(*float),
            Value::Str(text) => Json::from(text.clone()),
            Value::Json(json) => json.clone(),
        }
    }
}
