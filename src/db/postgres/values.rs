//! The text of a column, as a value.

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

/// A `numeric` with a declared precision, such as an amount of money, is meant to be exact. So it
/// fails if a float would round it.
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

/// Converts a timestamp to UTC. One without a zone is taken to be in UTC already. Gives nothing for
/// what RFC 3339 cannot say: `infinity`, and years before 1 or after 9999.
fn rfc_3339(text: &str) -> Option<String> {
    const DAY: i32 = 24 * 3600;
    let (date, rest) = text.split_once(' ').filter(|(_, rest)| !rest.ends_with("BC"))?;
    let (time, zone) = rest.split_at(rest.find(['+', '-']).unwrap_or(rest.len()));
    let (time, fraction) = time.split_at_checked("00:00:00".len())?;
    let offset = match zone.split_at_checked(1) {
        None => 0,
        Some(("+", offset)) => seconds_in(offset)?,
        Some((_, offset)) => -seconds_in(offset)?,
    };
    let mut parts = date.split('-').map(|part| part.parse::<i32>().ok());
    let (year, month, day) = (parts.next()??, parts.next()??, parts.next()??);
    let seconds = seconds_in(time)? - offset;
    let (year, month, day) = match day + seconds.div_euclid(DAY) {
        0 if month == 1 => (year - 1, 12, 31),
        0 => (year, month - 1, days_in(year, month - 1)),
        day if day <= days_in(year, month) => (year, month, day),
        _ if month == 12 => (year + 1, 1, 1),
        _ => (year, month + 1, 1),
    };
    let seconds = seconds.rem_euclid(DAY);
    let (hour, minute, second) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
    (1..=9999).contains(&year).then(|| {
        format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}{fraction}Z")
    })
}

/// The seconds in `HH`, `HH:MM` or `HH:MM:SS`.
fn seconds_in(clock: &str) -> Option<i32> {
    let parts = clock.split(':').zip([3600, 60, 1]);
    parts.map(|(part, unit)| Some(i32::from(part.parse::<u8>().ok()?) * unit)).sum()
}

fn days_in(year: i32, month: i32) -> i32 {
    match month {
        2 => 28 + i32::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

/// Decodes a `bytea` in the hex or the escape format, whichever `bytea_output` has chosen.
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

    /// `rest` must start at the array's opening brace.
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

#[cfg(test)]
mod tests {
    #[test]
    fn a_timestamp_moves_to_utc_across_days_months_and_years() {
        for (text, utc) in [
            ("2024-03-01 00:30:00.5+05:45", Some("2024-02-29T18:45:00.5Z")),
            ("1900-02-28 23:00:00-01:00:01", Some("1900-03-01T00:00:01Z")),
            ("2023-12-31 20:00:00-08", Some("2024-01-01T04:00:00Z")),
            ("10000-01-01 00:59:59+01", Some("9999-12-31T23:59:59Z")),
            ("0001-01-01 00:00:00+01", None),
            ("0044-03-15 12:00:00 BC", None),
            ("-infinity", None),
        ] {
            assert_eq!(super::rfc_3339(text).as_deref(), utc);
        }
    }
}
