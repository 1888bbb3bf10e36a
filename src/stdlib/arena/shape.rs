//! What a slot holds, and the texts that describe it.

use hashbrown::HashSet;

use super::{ArenaError, Scalar};
use crate::diagnostic::quote;
use crate::value::Value;

const MAX_FIELDS: usize = 1024;

pub(super) enum Shape {
    /// One of several types, and the one that was stored last.
    Union {
        types: Vec<Scalar>,
        stored: Option<Scalar>,
    },
    /// A view of bytes that it does not own.
    Alias(Scalar),
    Record(Vec<Field>),
}

pub(super) struct Field {
    /// Empty in a tuple.
    name: Box<str>,
    pub scalar: Scalar,
    pub offset: usize,
}

impl Shape {
    /// Reads `int` or `int|bool`.
    pub fn union(text: &str) -> Result<Shape, ArenaError> {
        let mut types = Vec::new();
        for name in text.split('|') {
            let scalar = Scalar::named(name)?;
            types.extend((!types.contains(&scalar)).then_some(scalar));
        }
        Ok(Shape::Union { types, stored: None })
    }

    /// Reads `x:int, y:short` or `int, bool`.
    pub fn record(text: &str) -> Result<Shape, ArenaError> {
        let (mut fields, mut names, mut offset) = (Vec::new(), HashSet::new(), 0);
        let is_struct = text.contains(':');
        for part in text.split(',') {
            let (name, scalar) = part.split_once(':').unwrap_or(("", part));
            let (name, scalar) = (name.trim(), Scalar::named(scalar)?);
            if is_struct && (name.is_empty() || !names.insert(name)) {
                return Err(ArenaError::FieldName(quote(part.trim())));
            }
            if fields.len() == MAX_FIELDS {
                return Err(ArenaError::TooManyFields(MAX_FIELDS));
            }
            fields.push(Field { name: name.into(), scalar, offset });
            offset += scalar.size();
        }
        Ok(Shape::Record(fields))
    }

    pub fn size(&self) -> usize {
        match self {
            Shape::Union { types, .. } => types.iter().map(|it| it.size()).max().unwrap_or(0),
            Shape::Alias(scalar) => scalar.size(),
            Shape::Record(fields) => fields.iter().map(|field| field.scalar.size()).sum(),
        }
    }

    /// The host's memory that a slot of this shape takes.
    pub fn footprint(&self) -> usize {
        const SLOT: usize = 160;
        let Shape::Record(fields) = self else { return SLOT };
        SLOT + fields.iter().map(|field| 2 * size_of::<Field>() + field.name.len()).sum::<usize>()
    }

    /// A field, by its name or its position.
    pub fn field(&self, key: &Value) -> Result<&Field, ArenaError> {
        let Shape::Record(fields) = self else { return Err(ArenaError::NotARecord) };
        let found = match key {
            Value::Int(position) => usize::try_from(*position).ok().and_then(|at| fields.get(at)),
            Value::Str(name) if !name.is_empty() => fields.iter().find(|it| *it.name == **name),
            _ => None,
        };
        found.ok_or_else(|| ArenaError::NoField(key.preview()))
    }
}
