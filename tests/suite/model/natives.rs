//! The natives that generated programs call. Each makes its result anew, and changes no value.

use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::{Machine, Step, UNKNOWN, Value};
use crate::generate::Operand;

const MAX_DEPTH: usize = 128;

impl Machine {
    pub(super) fn native(&mut self, name: &str, arguments: &[Operand]) -> Step<Option<Value>> {
        let arguments: Vec<_> = arguments.iter().map(|it| self.read(it)).collect::<Step<_>>()?;
        let result = match name.split_once('.').unwrap() {
            ("debug", "print") => {
                if self.output.len() > 1 << 20 {
                    return Err(UNKNOWN);
                }
                self.output += &arguments.iter().map(Value::text).collect::<Vec<_>>().join(" ");
                self.output.push('\n');
                return Ok(None);
            }
            ("arena", name) => return self.arenas.native(name, &arguments),
            ("string", name) => string(name, &arguments)?,
            ("json", name) => json(name, &arguments)?,
            ("math", name) => math(name, &arguments)?,
            ("bytes", "from_str") => Value::Bytes(arguments[0].str()?.as_bytes().into()),
            ("bytes", "concat") => match &arguments[..] {
                [Value::Bytes(a), Value::Bytes(b)] => Value::Bytes([&a[..], b].concat().into()),
                _ => return Err("Type"),
            },
            ("host", "echo") => arguments[0].clone(),
            _ => return Err("UnknownNative"),
        };
        let bytes = match &result {
            Value::Str(text) => text.len(),
            Value::Json(json) => rough_bytes(json),
            _ => 0,
        };
        if bytes > self.max_bytes { Err(UNKNOWN) } else { Ok(Some(result)) }
    }
}

fn text(text: impl AsRef<str>) -> Value {
    Value::Str(text.as_ref().into())
}

fn count(count: usize) -> Value {
    Value::Int(count as i64)
}

fn string(name: &str, arguments: &[Value]) -> Step<Value> {
    Ok(match (name, arguments) {
        ("concat", [a, b]) => text([a.str()?, b.str()?].concat()),
        ("equals", [a, b]) => Value::Int((a.str()? == b.str()?).into()),
        ("len", [a]) => count(a.str()?.chars().count()),
        ("from", [value]) => text(value.text()),
        ("from_int", [int]) => text(int.int()?.to_string()),
        ("find", [a, part]) => match a.str()?.split_once(part.str()?) {
            Some((before, _)) => count(before.chars().count()),
            None => Value::Int(-1),
        },
        ("slice", [a, from, to]) => {
            let range = from.int()?.min(to.int()?)..from.int()?.max(to.int()?);
            let inside = (0..).zip(a.str()?.chars()).filter(|(at, _)| range.contains(at));
            text(inside.map(|(_, character)| character).collect::<String>())
        }
        ("split", [a, separator]) => {
            Value::Json(a.str()?.split(separator.str()?).collect::<Json>().into())
        }
        ("join", [list, separator]) => {
            let parts = list.json()?.as_array().ok_or("Type")?.iter().map(Json::as_str);
            text(parts.collect::<Option<Vec<_>>>().ok_or("Type")?.join(separator.str()?))
        }
        _ => return Err("ArgumentCount"),
    })
}

fn json(name: &str, arguments: &[Value]) -> Step<Value> {
    Ok(match (name, arguments) {
        ("at", [a, keys @ ..]) => {
            let mut found = Value::Json(a.json()?.clone().into());
            for key in keys {
                found = json("get", &[found, key.clone()])?;
            }
            match found.json()? {
                Json::String(string) => text(string),
                Json::Number(number) if number.is_f64() => Value::Float(number.as_f64().unwrap()),
                other => other.as_i64().map_or(found.clone(), Value::Int),
            }
        }
        ("put" | "append", [a, keys @ .., value]) => {
            a.json()?;
            // A wrong key fails before anything else, wherever it stands.
            for key in keys.iter().filter(|key| key.str().is_err()) {
                (0..=1_000_000).contains(&key.int()?).then_some(()).ok_or("Native")?;
            }
            update(a, keys, value, name == "append")?
        }
        ("stringify", [a]) => text(a.json()?.to_string()),
        ("to_int", [a]) => Value::Int(a.json()?.as_i64().ok_or("Type")?),
        ("to_float", [a]) => Value::Float(a.json()?.as_f64().ok_or("Type")?),
        ("to_bool", [a]) => Value::Int(a.json()?.as_bool().ok_or("Type")?.into()),
        ("to_str", [a]) => text(a.json()?.as_str().ok_or("Type")?),
        ("has", [a, key]) => Value::Int(a.json()?.get(key.str()?).is_some().into()),
        ("len", [a]) => count(match a.json()? {
            Json::Array(items) => items.len(),
            Json::Object(fields) => fields.len(),
            Json::String(text) => text.len(),
            _ => return Err("Type"),
        }),
        ("type", [a]) => text(match a.json()? {
            Json::Null => "null",
            Json::Bool(_) => "bool",
            Json::Number(_) => "number",
            Json::String(_) => "string",
            Json::Array(_) => "array",
            Json::Object(_) => "object",
        }),
        _ => Value::Json(make_json(name, arguments)?.into()),
    })
}

fn update(container: &Value, keys: &[Value], value: &Value, appends: bool) -> Step<Value> {
    let Some((key, rest)) = keys.split_first() else {
        return if appends {
            json("push", &[container.clone(), value.clone()])
        } else {
            Ok(value.clone())
        };
    };
    let child = json("get", &[container.clone(), key.clone()])?;
    json("set", &[container.clone(), key.clone(), update(&child, rest, value, appends)?])
}

fn make_json(name: &str, arguments: &[Value]) -> Step<Json> {
    let items = |value: &Value| value.json().map(|it| it.as_array().cloned().unwrap_or_default());
    let index = |int: i64| usize::try_from(int).map_err(|_| "Native");
    Ok(match (name, arguments) {
        ("array", items) => items.iter().map(child).collect::<Step<_>>()?,
        ("object", pairs) => {
            let field = |pair: &[Value]| Ok((pair[0].str()?.to_owned(), child(&pair[1])?));
            Json::Object(pairs.chunks(2).map(field).collect::<Step<_>>()?)
        }
        ("null", []) => Json::Null,
        ("bool", [a]) => json!(a.int()? != 0),
        ("from_int", [a]) => json!(a.int()?),
        ("from_str", [a]) => json!(a.str()?),
        ("parse", [a]) => parse(a.str()?).ok_or("Json")?,
        ("keys", [a]) => a.json()?.as_object().ok_or("Type")?.keys().cloned().collect(),
        ("get", [a, Value::Str(key)]) => a.json()?.get(&**key).cloned().unwrap_or_default(),
        ("get", [a, at]) => a.json()?.get(index(at.int()?)?).cloned().unwrap_or_default(),
        ("push", [a, item]) => {
            let item = child(item)?;
            items(a)?.into_iter().chain([item]).collect()
        }
        ("set", [a, Value::Str(key), item]) => {
            let item = child(item)?;
            let mut fields = a.json()?.as_object().cloned().unwrap_or_default();
            fields.insert(key.to_string(), item);
            Json::Object(fields)
        }
        ("set", [a, at, item]) => {
            let (item, at) = (child(item)?, index(at.int()?)?);
            match at {
                1_000_001.. => return Err("Native"),
                1000.. => return Err(UNKNOWN),
                _ => {}
            }
            let mut items = items(a)?;
            items.resize(items.len().max(at + 1), Json::Null);
            items[at] = item;
            Json::Array(items)
        }
        ("delete", [a, key]) => {
            let (mut result, key) = (a.json()?.clone(), key.str()?);
            if let Json::Object(fields) = &mut result {
                fields.remove(key);
            }
            result
        }
        ("merge", [a, b]) => {
            let mut result = a.json()?.clone();
            if let (Json::Object(fields), Json::Object(more)) = (&mut result, b.json()?) {
                fields.extend(more.clone());
            }
            result
        }
        _ => return Err("ArgumentCount"),
    })
}

fn math(name: &str, arguments: &[Value]) -> Step<Value> {
    Ok(match (name, arguments) {
        ("sqrt", [a]) => Value::Float(a.number()?.sqrt()),
        ("to_float", [a]) => Value::Float(a.number()?),
        ("abs", [Value::Int(int)]) => Value::Int(int.checked_abs().ok_or("Overflow")?),
        ("abs", [a]) => Value::Float(a.number()?.abs()),
        ("floor" | "to_int", [Value::Int(int)]) => Value::Int(*int),
        ("floor" | "to_int", [a]) => {
            let whole = if name == "floor" { a.number()?.floor() } else { a.number()?.trunc() };
            Value::Int(format!("{whole:.0}").parse().map_err(|_| "Native")?)
        }
        ("min", [Value::Int(a), Value::Int(b)]) => Value::Int(*a.min(b)),
        ("max", [Value::Int(a), Value::Int(b)]) => Value::Int(*a.max(b)),
        ("min" | "max", [a, b]) => {
            let (a, b) = (a.number()?, b.number()?);
            // Neither of the two zeros is the smaller.
            if a == b && a.to_bits() != b.to_bits() {
                return Err(UNKNOWN);
            }
            let first_wins = b.is_nan() || if name == "min" { a < b } else { a > b };
            Value::Float(if first_wins { a } else { b })
        }
        _ => return Err("ArgumentCount"),
    })
}

/// A value as it goes into a container.
fn child(value: &Value) -> Step<Json> {
    Ok(match value {
        Value::Int(int) => json!(int),
        Value::Float(float) => json!(float),
        Value::Str(text) => json!(**text),
        Value::Bytes(_) => return Err("Type"),
        Value::Json(json) if depth(json) == MAX_DEPTH => return Err("Json"),
        Value::Json(json) => Json::clone(json),
    })
}

pub fn parse(text: &str) -> Option<Json> {
    let mut input = serde_json::Deserializer::from_str(text);
    // Its own limit is one level short of Flint's.
    input.disable_recursion_limit();
    let json = Json::deserialize(&mut input).ok()?;
    (input.end().is_ok() && depth(&json) <= MAX_DEPTH).then_some(json)
}

pub fn depth(json: &Json) -> usize {
    match json {
        Json::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Json::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// About the length of its text, which would take much longer to write.
fn rough_bytes(json: &Json) -> usize {
    3 + match json {
        Json::String(text) => text.len(),
        Json::Array(items) => items.iter().map(rough_bytes).sum(),
        Json::Object(fields) => fields.iter().map(|(key, it)| key.len() + rough_bytes(it)).sum(),
        _ => 0,
    }
}
