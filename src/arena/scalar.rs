//! The types that an arena's bytes can hold. All are little-endian.

use super::ArenaError;
use crate::diagnostic::quote;
use crate::value::{Json, Str, Value};

/// A value's bytes, with zeros after them.
type Bits = [u8; 8];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Scalar {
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

    #[inline(always)]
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

    #[inline(always)]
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

    /// Writes the value over the start of `bytes`, if this type can hold it.
    #[inline(always)]
    pub(super) fn write(self, value: &Value, bytes: &mut [u8]) -> Option<()> {
        let bits = self.bits(value)?;
        match self {
            Scalar::Byte | Scalar::Bool => *bytes.first_mut()? = bits as u8,
            Scalar::Short => *bytes.first_chunk_mut()? = (bits as u16).to_le_bytes(),
            Scalar::Int | Scalar::Float | Scalar::Char => {
                *bytes.first_chunk_mut()? = (bits as u32).to_le_bytes();
            }
            Scalar::Long | Scalar::Decimal => *bytes.first_chunk_mut()? = bits.to_le_bytes(),
        }
        Some(())
    }

    /// Reads the start of `bytes`, unless they are too few or no character.
    #[inline(always)]
    pub(super) fn read(self, bytes: &[u8]) -> Option<Value> {
        Some(match self {
            Scalar::Byte => Value::Int((*bytes.first()?).into()),
            Scalar::Short => Value::Int(i16::from_le_bytes(*bytes.first_chunk()?).into()),
            Scalar::Int => Value::Int(i32::from_le_bytes(*bytes.first_chunk()?).into()),
            Scalar::Long => Value::Int(i64::from_le_bytes(*bytes.first_chunk()?)),
            Scalar::Float => Value::Float(f32::from_le_bytes(*bytes.first_chunk()?).into()),
            Scalar::Decimal => Value::Float(f64::from_le_bytes(*bytes.first_chunk()?)),
            Scalar::Bool => Json::from(*bytes.first()? != 0).into(),
            Scalar::Char => {
                let character = char::from_u32(u32::from_le_bytes(*bytes.first_chunk()?))?;
                Str::local(character.encode_utf8(&mut [0; 4])).into()
            }
        })
    }

    /// As [`Scalar::read`], for bytes that are enough.
    pub fn decode(self, bytes: &[u8]) -> Result<Value, ArenaError> {
        let bits = || bytes.first_chunk().map_or(0, |chunk| u32::from_le_bytes(*chunk));
        self.read(bytes).ok_or_else(|| ArenaError::NotAChar(bits().into()))
    }
}
