//! Values to and from PostgreSQL's wire formats.

use std::error::Error;

use bytes::{BufMut, BytesMut};
use postgres::Row;
use postgres::types::{Format, FromSql, IsNull, Kind, ToSql, Type, to_sql_checked};

use crate::db::Problem;
use crate::db::connection::Bound;
use crate::db::rows::Cell;
use crate::diagnostic::quote;
use crate::value::Json;

type Failure = Box<dyn Error + Send + Sync>;

/// Text has no type of its own, as a quoted literal has none, so it can be a date or a `jsonb`.
pub(super) fn type_of(value: &Bound) -> Type {
    match value {
        Bound::Bool(_) => Type::BOOL,
        Bound::Int(_) => Type::INT8,
        Bound::Float(_) => Type::FLOAT8,
        Bound::Bytes(_) => Type::BYTEA,
        Bound::Null | Bound::Text(_) => Type::UNKNOWN,
    }
}

impl ToSql for Bound {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Result<IsNull, Failure> {
        match self {
            Bound::Null => return Ok(IsNull::Yes),
            Bound::Bool(bool) => return bool.to_sql(kind, out),
            Bound::Int(int) => out.put_i64(*int),
            Bound::Float(float) => out.put_f64(*float),
            Bound::Text(text) => out.put_slice(text.as_bytes()),
            Bound::Bytes(bytes) => out.put_slice(bytes),
        }
        Ok(IsNull::No)
    }

    fn encode_format(&self, _: &Type) -> Format {
        if let Bound::Text(_) = self { Format::Text } else { Format::Binary }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

/// A column's content, if its type has a JSON form.
struct Decoded<'r>(Option<Cell<'r>>);

impl<'r> FromSql<'r> for Decoded<'r> {
    fn from_sql(kind: &Type, raw: &'r [u8]) -> Result<Decoded<'r>, Failure> {
        let int = |int: i64| Cell::Plain(int.into());
        Ok(Decoded(Some(match *kind {
            Type::VOID => Cell::Plain(Json::NULL),
            Type::BOOL => Cell::Plain(bool::from_sql(kind, raw)?.into()),
            Type::INT2 => int(i16::from_sql(kind, raw)?.into()),
            Type::INT4 => int(i32::from_sql(kind, raw)?.into()),
            Type::INT8 => int(i64::from_sql(kind, raw)?),
            Type::OID => int(u32::from_sql(kind, raw)?.into()),
            // By its digits, or 0.1 would become 0.10000000149011612.
            Type::FLOAT4 => {
                Cell::Plain(f32::from_sql(kind, raw)?.to_string().parse::<f64>()?.into())
            }
            Type::FLOAT8 => Cell::Plain(f64::from_sql(kind, raw)?.into()),
            Type::NUMERIC => Cell::JsonText(numeric(raw).ok_or("a malformed number")?.into()),
            Type::JSON => Cell::JsonText(str::from_utf8(raw)?.into()),
            // After a version byte.
            Type::JSONB => Cell::JsonText(str::from_utf8(raw.get(1..).unwrap_or_default())?.into()),
            Type::UUID => Cell::Text(
                crate::stdlib::system::uuid_text(u128::from_be_bytes(raw.try_into()?)).into(),
            ),
            _ if <&str as FromSql>::accepts(kind) || matches!(kind.kind(), Kind::Enum(_)) => {
                Cell::Text(str::from_utf8(raw)?.into())
            }
            _ => return Ok(Decoded(None)),
        })))
    }

    fn from_sql_null(_: &Type) -> Result<Decoded<'r>, Failure> {
        Ok(Decoded(Some(Cell::Plain(Json::NULL))))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

pub(super) fn read(row: &Row, index: usize) -> Result<(&str, Cell<'_>), Problem> {
    let column = &row.columns()[index];
    let refuse =
        || Problem::Column { column: quote(column.name()), kind: quote(column.type_().name()) };
    Ok((column.name(), row.try_get::<_, Decoded<'_>>(index)?.0.ok_or_else(refuse)?))
}

/// A `numeric` as JSON. It is sent as 16-bit words: a count, the weight of the first digit, a sign,
/// the count of decimals to show, and then digits in base 10,000.
fn numeric(raw: &[u8]) -> Option<String> {
    let words: Vec<i16> = raw.as_chunks().0.iter().map(|pair| i16::from_be_bytes(*pair)).collect();
    let ([_, weight, sign, scale], digits) = words.split_first_chunk()?;
    let sign = match sign {
        0 => "",
        0x4000 => "-",
        // NaN or an infinity.
        _ => return Some("null".into()),
    };
    let digit = |power: i32| {
        let digit = usize::try_from(i32::from(*weight) - power).ok().and_then(|at| digits.get(at));
        format!("{:04}", digit.unwrap_or(&0))
    };
    let whole: String = (0..=i32::from(*weight)).rev().map(digit).collect();
    let fraction: String = (1..=(i32::from(*scale) + 3) / 4).map(|place| digit(-place)).collect();
    let whole = Some(whole.trim_start_matches('0')).filter(|it| !it.is_empty()).unwrap_or("0");
    Some(format!("{sign}{whole}{}{fraction}", if fraction.is_empty() { "" } else { "." }))
}
