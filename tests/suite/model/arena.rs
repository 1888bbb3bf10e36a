//! Records and arrays in arenas, as lists of values with no bytes behind them.

use serde_json::json;

use super::{Step, UNKNOWN, Value};
use crate::generate::values::{ARENA_BYTES, RECORDS};

/// With no more arenas or records than this, there is always room for them.
const FEW: usize = 8;
const SCALARS: [&str; 5] = ["byte", "short", "int", "long", "decimal"];

#[derive(Default)]
pub struct Arenas {
    open: usize,
    /// By slot. `None` once it is freed.
    records: Vec<Option<Vec<Field>>>,
}

struct Field {
    name: String,
    scalar: String,
    value: Value,
}

impl Arenas {
    pub fn native(&mut self, name: &str, arguments: &[Value]) -> Step<Option<Value>> {
        let has_room = self.open > 0 && self.records.iter().flatten().count() < FEW;
        match (name, arguments) {
            ("open", [Value::Int(ARENA_BYTES)]) if self.open < FEW => self.open += 1,
            ("record", [Value::Str(fields)]) if has_room && RECORDS.contains(&&**fields) => {
                self.records.push(Some(fields.split(", ").map(Field::zeroed).collect()));
                return Ok(Some(Value::Int(self.records.len() as i64 - 1)));
            }
            ("array", [Value::Str(scalar), Value::Int(4)])
                if has_room && SCALARS.contains(&&**scalar) =>
            {
                let item = || Field::zeroed(&format!("an item:{scalar}"));
                self.records.push(Some(vec![item(), item(), item(), item()]));
                return Ok(Some(Value::Int(self.records.len() as i64 - 1)));
            }
            ("free", [slot]) => *self.slot(slot)? = None,
            ("get", [slot, key]) => return Ok(Some(self.field(slot, key)?.value.clone())),
            ("set", [slot, key, value]) => self.field(slot, key)?.set(value)?,
            _ => return Err(UNKNOWN),
        }
        Ok(None)
    }

    fn slot(&mut self, slot: &Value) -> Step<&mut Option<Vec<Field>>> {
        let at = usize::try_from(slot.int()?).ok();
        at.and_then(|at| self.records.get_mut(at)).filter(|it| it.is_some()).ok_or("Native")
    }

    fn field(&mut self, slot: &Value, key: &Value) -> Step<&mut Field> {
        let mut fields = (0..).zip(self.slot(slot)?.iter_mut().flatten());
        let found = fields.find(|(at, it)| key.int() == Ok(*at) || key.str() == Ok(&it.name));
        Ok(found.ok_or("Native")?.1)
    }
}

impl Field {
    fn zeroed(declaration: &str) -> Field {
        let (name, scalar) = declaration.split_once(':').unwrap();
        let value = match scalar {
            "float" | "decimal" => Value::Float(0.0),
            "bool" => Value::Json(json!(false).into()),
            "char" => Value::Str("\0".into()),
            _ => Value::Int(0),
        };
        Field { name: name.to_owned(), scalar: scalar.to_owned(), value }
    }

    fn set(&mut self, value: &Value) -> Step {
        self.value = match (self.scalar.as_str(), value) {
            ("byte", Value::Int(0..=255))
            | ("short", Value::Int(-0x8000..=0x7FFF))
            | ("int", Value::Int(-0x8000_0000..=0x7FFF_FFFF))
            | ("long", Value::Int(_))
            | ("decimal", Value::Float(_)) => value.clone(),
            ("float", Value::Float(wide)) if (*wide as f32).is_finite() == wide.is_finite() => {
                Value::Float((*wide as f32).into())
            }
            ("bool", Value::Json(json)) if json.is_boolean() => value.clone(),
            ("char", Value::Str(text)) if text.chars().count() == 1 => value.clone(),
            _ => return Err("Native"),
        };
        Ok(())
    }
}
