//! JSON text to values, within the depth limit and a caller's memory.

use std::fmt;
use std::str::FromStr;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use super::nesting::{Child, MAX_DEPTH};
use super::{Array, Json, JsonError, Node, Object, Str};

impl Json {
    /// Parses strict JSON, asking `charge` before each allocation.
    pub(crate) fn parse_charged<E: From<JsonError>>(
        text: &str,
        charge: impl FnMut(usize) -> Result<(), E>,
    ) -> Result<Json, E> {
        let mut parser = Parser { charge, depth: 0, refusal: None };
        let mut input = serde_json::Deserializer::from_str(text);
        // serde_json stops one level short of our limit.
        input.disable_recursion_limit();
        let parsed = (&mut parser).deserialize(&mut input);
        parsed.and_then(|json| input.end().map(|()| json)).map_err(|error| {
            parser.refusal.unwrap_or_else(|| JsonError::Syntax(error.to_string()).into())
        })
    }
}

impl FromStr for Json {
    type Err = JsonError;

    fn from_str(text: &str) -> Result<Json, JsonError> {
        Json::parse_charged(text, |_| Ok(()))
    }
}

struct Parser<C, E> {
    charge: C,
    depth: u8,
    /// Why we stopped. Serde's own errors can only carry text.
    refusal: Option<E>,
}

impl<C: FnMut(usize) -> Result<(), E>, E: From<JsonError>> Parser<C, E> {
    fn refuse<D: de::Error>(&mut self, refusal: E) -> D {
        self.refusal = Some(refusal);
        D::custom("refused")
    }

    fn charge<D: de::Error>(&mut self, bytes: usize) -> Result<(), D> {
        (self.charge)(bytes).map_err(|refusal| self.refuse(refusal))
    }

    fn open<D: de::Error>(&mut self, bytes: usize) -> Result<(), D> {
        if self.depth == MAX_DEPTH {
            return Err(self.refuse(JsonError::TooDeep.into()));
        }
        self.depth += 1;
        self.charge(bytes)
    }
}

impl<'de, C, E> DeserializeSeed<'de> for &mut Parser<C, E>
where
    C: FnMut(usize) -> Result<(), E>,
    E: From<JsonError>,
{
    type Value = Json;

    fn deserialize<D: de::Deserializer<'de>>(self, input: D) -> Result<Json, D::Error> {
        input.deserialize_any(self)
    }
}

impl<'de, C, E> Visitor<'de> for &mut Parser<C, E>
where
    C: FnMut(usize) -> Result<(), E>,
    E: From<JsonError>,
{
    type Value = Json;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<D>(self) -> Result<Json, D> {
        Ok(Json::NULL)
    }

    fn visit_bool<D>(self, bool: bool) -> Result<Json, D> {
        Ok(Json::from(bool))
    }

    fn visit_i64<D>(self, int: i64) -> Result<Json, D> {
        Ok(Json::from(int))
    }

    fn visit_u64<D>(self, int: u64) -> Result<Json, D> {
        Ok(i64::try_from(int).map_or(Json(Node::Large(int)), Json::from))
    }

    fn visit_f64<D>(self, float: f64) -> Result<Json, D> {
        Ok(Json::from(float))
    }

    fn visit_str<D: de::Error>(self, text: &str) -> Result<Json, D> {
        self.charge(Str::OVERHEAD + text.len())?;
        Ok(Json::from(text))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json, A::Error> {
        self.open(Array::OVERHEAD)?;
        let mut array = Array::default();
        while let Some(item) = items.next_element_seed(&mut *self)? {
            self.charge(Array::ITEM_BYTES)?;
            array.push(Child(item));
        }
        self.depth -= 1;
        Ok(Json::from_array(array))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Json, A::Error> {
        self.open(Object::OVERHEAD)?;
        let mut object = Object::default();
        while let Some(Json(Node::Str(key))) = fields.next_key_seed(&mut *self)? {
            let value = fields.next_value_seed(&mut *self)?;
            self.charge(Object::FIELD_BYTES)?;
            object.insert(&key, Child(value));
        }
        self.depth -= 1;
        Ok(Json::from_object(object))
    }
}
