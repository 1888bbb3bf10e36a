//! The text of a column, as a value.

use jiff::Timestamp;
use jiff::civil::DateTime;

use super::types::{Scalar, Type};
use crate::db::driver::Outcome;
use crate::db::error::{Problem, Unreadable};
use crate::db::rows::Budget;
use crate::value::{Allowance, Array, Json, Node, OwnedArray};

/// PostgreSQL allows no more.
const MAX_DIMENSIONS: usize = 6;

#[inline]
pub(super) fn read(cell: Option<&[u8]>, kind: Type, budget: &mut Budget) -> Outcome<Json> {
    match (cell, kind.delimiter) {
        (None, _) => Ok(Json::NULL),
        (Some(text), None) => scalar(text, kind, budget),
        (Some(text), Some(delimiter)) => {
            // Bounds come first where they are unusual, as in `[0:1]={a,b}`.
            let rest = &text[memchr::memchr(b'{', text).ok_or(Unreadable::Malformed)?..];
            Elements { rest, delimiter, kind, budget }.array(1)
        }
    }
}

#[inline]
fn scalar(bytes: &[u8], kind: Type, budget: &mut Budget) -> Outcome<Json> {
    let text = || str::from_utf8(bytes).map_err(|_| Unreadable::NotUtf8);
    Ok(match kind.scalar {
        Scalar::Text | Scalar::Date => budget.text(bytes)?,
        Scalar::Void => Json::NULL,
        Scalar::Bool => (bytes == b"t").into(),
        Scalar::Int => text()?.parse::<i64>().map_err(|_| Unreadable::Malformed)?.into(),
        Scalar::Float => text()?.parse::<f64>().map_err(|_| Unreadable::Malformed)?.into(),
        Scalar::Numeric => numeric(text()?, kind.has_modifier, budget)?,
        Scalar::Json => Json::parse(text()?, budget)?,
        Scalar::Bytes => budget.base64(&blob(bytes).ok_or(Unreadable::Malformed)?)?,
        Scalar::Timestamp => {
            budget.text(rfc_3339(text()?).as_ref().map_or(bytes, |it| it.as_bytes()))?
        }
    })
}

/// One with a declared precision is exact, as money is, and is never rounded.
fn numeric(text: &str, is_exact: bool, budget: &mut Budget) -> Outcome<Json> {
    // NaN and the infinities.
    if !text.ends_with(|c: char| c.is_ascii_digit()) {
        return Ok(Json::NULL);
    }
    let number = Json::parse(text, budget)?;
    let digits =
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text };
    match number.node() {
        Node::Float(float) if is_exact && float.to_string() != digits => {
            Err(Unreadable::Digits.into())
        }
        _ => Ok(number),
    }
}

/// In UTC, which one without a zone is taken to be in. Gives nothing for what RFC 3339 cannot say:
/// `infinity`, and years before 1 or after 9999.
fn rfc_3339(text: &str) -> Option<String> {
    let (date, time) = text.split_once(' ').filter(|(_, time)| !time.ends_with("BC"))?;
    if time.contains(['+', '-']) {
        text.parse::<Timestamp>().ok().map(|moment| moment.to_string())
    } else {
        text.parse::<DateTime>().ok().map(|_| format!("{date}T{time}Z"))
    }
}

/// Either form that `bytea_output` can choose.
fn blob(mut text: &[u8]) -> Option<Vec<u8>> {
    let byte = |digits: &[u8], radix| u8::from_str_radix(str::from_utf8(digits).ok()?, radix).ok();
    if let Some(digits) = text.strip_prefix(b"\\x") {
        return digits.chunks(2).map(|pair| byte(pair, 16)).collect();
    }
    let mut bytes = Vec::new();
    loop {
        let (next, length) = match text {
            [] => return Some(bytes),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', octal @ ..] => (byte(octal.get(..3)?, 8)?, 4),
            [plain, ..] => (*plain, 1),
        };
        bytes.push(next);
        text = &text[length..];
    }
}

/// Reads an array, such as `{{1,NULL},{"a b",c}}`.
struct Elements<'a> {
    rest: &'a [u8],
    delimiter: u8,
    kind: Type,
    budget: &'a mut Budget,
}

impl Elements<'_> {
    fn byte(&mut self) -> Outcome<u8> {
        self.rest.split_off_first().copied().ok_or_else(|| Problem::from(Unreadable::Malformed))
    }

    /// It starts at its brace.
    fn array(&mut self, dimension: usize) -> Outcome<Json> {
        self.budget.charge(Array::OVERHEAD)?;
        let mut array = OwnedArray::default();
        while self.byte()? != b'}' {
            let element = match self.rest.first() {
                Some(b'}') => continue,
                Some(b'{') if dimension < MAX_DIMENSIONS => self.array(dimension + 1)?,
                Some(b'"') => scalar(&self.quoted()?, self.kind, self.budget)?,
                _ => self.bare()?,
            };
            self.budget.charge(Array::ITEM_BYTES)?;
            array.push(element.into_child(self.budget)?);
        }
        Ok(array.into())
    }

    fn quoted(&mut self) -> Outcome<Vec<u8>> {
        self.byte()?;
        let mut text = Vec::new();
        loop {
            match self.byte()? {
                b'"' => return Ok(text),
                b'\\' => text.push(self.byte()?),
                plain => text.push(plain),
            }
        }
    }

    fn bare(&mut self) -> Outcome<Json> {
        let length =
            memchr::memchr2(self.delimiter, b'}', self.rest).ok_or(Unreadable::Malformed)?;
        let text;
        (text, self.rest) = self.rest.split_at(length);
        if text == b"NULL" { Ok(Json::NULL) } else { scalar(text, self.kind, self.budget) }
    }
}
