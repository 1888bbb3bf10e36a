//! What a slot holds, and the texts that describe it.

use std::sync::Arc;

use hashbrown::HashSet;

use super::{ArenaError, Scalar};
use crate::diagnostic::quote;
use crate::value::{Str, Value};

const MAX_FIELDS: usize = 1024;

#[derive(Clone)]
pub(crate) enum Shape {
    /// One of several types, and the one that was stored last.
    Union { types: Vec<Scalar>, stored: Option<Scalar> },
    /// A view of bytes that it does not own.
    Alias(Scalar),
    /// Records that are made from one text share their fields.
    Record(Arc<[Field]>),
    /// `item` describes the first item, as a field at offset 0.
    Array { item: Arc<Field>, count: usize },
}

#[repr(C)]
pub(crate) struct Field {
    /// Empty in a tuple.
    pub name: Str,
    pub scalar: Scalar,
    pub offset: usize,
}

impl Shape {
    /// Reads `int` or `int|bool`.
    pub fn union<E: From<ArenaError>>(
        text: &str,
        mut work: impl FnMut(usize) -> Result<(), E>,
    ) -> Result<Shape, E> {
        let mut types = Vec::new();
        for name in text.split('|') {
            work(name.len() + 1)?;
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
        Ok(Shape::Record(fields.into()))
    }

    pub fn array(scalar: Scalar, count: i64) -> Result<Shape, ArenaError> {
        let count = usize::try_from(count).map_err(|_| ArenaError::Count(count))?;
        Ok(Shape::Array {
            item: Arc::new(Field { name: Str::default(), scalar, offset: 0 }),
            count,
        })
    }

    pub fn size(&self) -> usize {
        match self {
            Shape::Union { types, .. } => types.iter().map(|it| it.size()).max().unwrap_or(0),
            Shape::Alias(scalar) => scalar.size(),
            Shape::Record(fields) => fields.iter().map(|field| field.scalar.size()).sum(),
            Shape::Array { item, count } => count.saturating_mul(item.scalar.size()),
        }
    }

    /// The host's memory that a slot of this shape takes.
    pub fn footprint(&self) -> usize {
        const SLOT: usize = 160;
        const FIELD: usize = 64;
        let Shape::Record(fields) = self else { return SLOT };
        SLOT + fields.iter().map(|field| FIELD + field.name.len()).sum::<usize>()
    }

    /// The type and the offset of a record's field, by its name or its position, or of an item.
    #[inline(always)]
    pub(super) fn field(&self, key: &Value) -> Option<(Scalar, usize)> {
        let field = match (self, key) {
            (Shape::Array { item, count }, Value::Int(index)) => {
                let index = usize::try_from(*index).ok().filter(|index| index < count)?;
                return Some((item.scalar, index * item.scalar.size()));
            }
            (Shape::Record(fields), Value::Int(position)) => {
                fields.get(usize::try_from(*position).ok()?)?
            }
            (Shape::Record(fields), Value::Str(name)) if !name.is_empty() => {
                fields.iter().find(|field| field.name == *name)?
            }
            _ => return None,
        };
        Some((field.scalar, field.offset))
    }
}
