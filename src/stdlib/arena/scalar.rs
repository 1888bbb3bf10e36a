//! The types that an arena's bytes can hold. All are little-endian.

use super::ArenaError;
use crate::diagnostic::quote;
use crate::value::{Json, Value};

/// A value's bytes, with zeros after them.
pub(in crate::stdlib) type Bits = [u8; 8];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::stdlib) enum Scalar {
    Byte,
    Bool,
    Short,
    Int,
    Long,
    Float,
    Decimal,
    Char,
}

/// Each type with its name and size, in the order of the enum.
const TABLE: [(Scalar, &str, usize); 8] = [
    (Scalar::Byte, "byte", 1),
    (Scalar::Bool, "bool", 1),
    (Scalar::Short, "short", 2),
    (Scalar::Int, "int", 4),
    (Scalar::Long, "long", 8),
    (Scalar::Float, "float", 4),
    (Scalar::Decimal, "decimal", 8),
    (Scalar::Char, "char", 4),
];

impl Scalar {
    pub fn named(name: &str) -> Result<Scalar, ArenaError> {
        let row = TABLE.iter().find(|row| row.1 == name.trim());
        row.map(|row| row.0).ok_or_else(|| ArenaError::UnknownType(quote(name.trim())))
    }

    pub fn name(self) -> &'static str {
        TABLE[self as usize].1
    }

    pub fn size(self) -> usize {
        TABLE[self as usize].2
    }

    /// The first of `types` that can hold the value, and the value as that type.
    pub fn encode(types: &[Scalar], value: &Value) -> Result<(Scalar, Bits), ArenaError> {
        let fits = types.iter().find_map(|scalar| Some((*scalar, scalar.bits(value)?)));
        fits.map(|(scalar, bits)| (scalar, bits.to_le_bytes())).ok_or_else(|| {
            let wanted = types.iter().map(|scalar| scalar.name()).collect::<Vec<_>>().join("|");
            let zero = if let Value::Float(_) = value { Value::Float(0.0) } else { Value::Int(0) };
            let takes_its_kind = types.iter().any(|scalar| scalar.bits(&zero).is_some());
            match value.as_float() {
                Some(_) if takes_its_kind => ArenaError::Range { wanted, found: value.preview() },
                _ => ArenaError::Type { wanted, found: format!("{value:?}") },
            }
        })
    }

    fn bits(self, value: &Value) -> Option<u64> {
        Some(match (self, value) {
            (Scalar::Byte, Value::Int(int)) => u8::try_from(*int).ok()?.into(),
            (Scalar::Short, Value::Int(int)) => i16::try_from(*int).ok()?.cast_unsigned().into(),
            (Scalar::Int, Value::Int(int)) => i32::try_from(*int).ok()?.cast_unsigned().into(),
            (Scalar::Long, Value::Int(int)) => int.cast_unsigned(),
            (Scalar::Decimal, Value::Float(float)) => float.to_bits(),
            (Scalar::Float, Value::Float(float)) => {
                let narrow = *float as f32;
                (narrow.is_finite() == float.is_finite()).then(|| narrow.to_bits().into())?
            }
            (Scalar::Bool, Value::Json(json)) => json.as_bool()?.into(),
            (Scalar::Char, Value::Str(text)) => text.parse::<char>().ok()?.into(),
            _ => return None,
        })
    }

    /// Reads the start of `bytes`, which must be long enough.
    pub fn decode(self, bytes: &[u8]) -> Result<Value, ArenaError> {
        let mut padded = Bits::default();
        padded[..self.size()].copy_from_slice(&bytes[..self.size()]);
        let bits = u64::from_le_bytes(padded);
        Ok(match self {
            Scalar::Byte | Scalar::Long => Value::Int(bits.cast_signed()),
            Scalar::Short => Value::Int((bits as i16).into()),
            Scalar::Int => Value::Int((bits as i32).into()),
            Scalar::Float => Value::Float(f32::from_bits(bits as u32).into()),
            Scalar::Decimal => Value::Float(f64::from_bits(bits)),
            Scalar::Bool => Json::from(bits != 0).into(),
            Scalar::Char => {
                char::from_u32(bits as u32).ok_or(ArenaError::NotAChar(bits))?.to_string().into()
            }
        })
    }
}
