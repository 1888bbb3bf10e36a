//! `string.*`

use percent_encoding::utf8_percent_encode;

use crate::diagnostic::quote;
use crate::html;
use crate::route::RESERVED;
use crate::value::{Array, Json, Str, Value};
use crate::vm::{Call, NativeError, Natives};

#[derive(Debug, thiserror::Error)]
enum StringError {
    #[error("\"{0}\" is not an int")]
    NotAnInt(String),
    #[error("\"{0}\" is not a decimal number")]
    NotAFloat(String),
}

pub(super) fn install(natives: &mut Natives) {
    natives.define("string.equals", |left: &str, right: &str| left == right);
    natives.define("string.contains", |text: &str, part: &str| text.contains(part));
    natives.define("string.starts_with", |text: &str, part: &str| text.starts_with(part));
    natives.define("string.ends_with", |text: &str, part: &str| text.ends_with(part));
    natives.define("string.len", char_count);
    natives.define("string.find", |text: &str, part: &str| {
        text.find(part).map_or(-1, |at| char_count(&text[..at]))
    });

    natives.define_update("string.concat", |call: &mut Call, tail: &str| call.append(tail));
    natives.define("string.trim", |call: &mut Call, text: &str| call.text(text.trim()));
    natives.define("string.to_upper", |call: &mut Call, text: &str| {
        sized(call, mapped_len(text, char::to_uppercase), || text.to_uppercase())
    });
    natives.define("string.to_lower", |call: &mut Call, text: &str| {
        sized(call, mapped_len(text, char::to_lowercase), || text.to_lowercase())
    });
    natives.define("string.replace", replace);
    natives.define("string.slice", slice);
    natives.define("string.split", split);
    natives.define("string.join", join);

    natives.define("string.from", |call: &mut Call, value: &Value| call.display_text(value));
    natives.define("string.from_int", |call: &mut Call, int: i64| {
        call.text(itoa::Buffer::new().format(int))
    });
    natives.define("string.is_int", |text: &str| text.trim().parse::<i64>().is_ok());
    natives.define("string.to_int", |text: &str| {
        text.trim().parse::<i64>().map_err(|_| StringError::NotAnInt(quote(text)))
    });
    natives.define("string.to_float", |text: &str| {
        // Rust also reads `inf` and `NaN`, which are not decimals.
        let float = text.trim().parse::<f64>().ok().filter(|float| float.is_finite());
        float.ok_or_else(|| StringError::NotAFloat(quote(text)))
    });

    natives.define("string.escape_html", |call: &mut Call, text: &Str| {
        match html::escaped_len(text) {
            length if length == text.len() => Ok(text.clone()),
            length => sized(call, length, || {
                let mut escaped = String::with_capacity(length);
                html::escape_into(&mut escaped, text);
                escaped
            }),
        }
    });
    natives.define("string.escape_url", |call: &mut Call, text: &str| {
        let pieces = || utf8_percent_encode(text, RESERVED);
        sized(call, pieces().map(str::len).sum(), || pieces().collect())
    });
}

/// Makes a string whose length is known, so that it can be refused first.
fn sized(
    call: &mut Call<'_>,
    length: usize,
    make: impl FnOnce() -> String,
) -> Result<Str, NativeError> {
    call.charge(length.saturating_add(Str::OVERHEAD))?;
    Ok(make().into())
}

fn char_count(text: &str) -> i64 {
    text.chars().count() as i64
}

fn mapped_len<I: Iterator<Item = char>>(text: &str, map: fn(char) -> I) -> usize {
    if text.is_ascii() { text.len() } else { text.chars().flat_map(map).map(char::len_utf8).sum() }
}

fn replace(call: &mut Call<'_>, text: &Str, from: &str, to: &str) -> Result<Str, NativeError> {
    match text.matches(from).count() {
        0 => Ok(text.clone()),
        matches => {
            let length =
                matches.saturating_mul(to.len()).saturating_add(text.len() - matches * from.len());
            sized(call, length, || text.replace(from, to))
        }
    }
}

fn slice(call: &mut Call<'_>, text: &str, from: i64, to: i64) -> Result<Str, NativeError> {
    let index = |int: i64| usize::try_from(int.max(0)).unwrap_or(usize::MAX);
    let (start, end) = (index(from.min(to)), index(from.max(to)));
    let rest = &text[byte_offset(text, start)..];
    call.text(&rest[..byte_offset(rest, end - start)])
}

/// Where the character with this index starts, or the end.
fn byte_offset(text: &str, chars: usize) -> usize {
    let if_ascii = chars.min(text.len());
    if text.as_bytes()[..if_ascii].is_ascii() {
        return if_ascii;
    }
    text.char_indices().nth(chars).map_or(text.len(), |(at, _)| at)
}

fn split(call: &mut Call<'_>, text: &str, separator: &str) -> Result<Json, NativeError> {
    call.charge(Array::OVERHEAD)?;
    let mut parts = Array::default();
    for part in text.split(separator) {
        call.charge(Array::ITEM_BYTES)?;
        parts.push(Json::from(call.text(part)?).into_child()?);
    }
    Ok(Json::from_array(parts))
}

fn join(call: &mut Call<'_>, list: &Json, separator: &str) -> Result<Str, NativeError> {
    let parts: Option<Vec<&str>> =
        list.items().and_then(|items| items.iter().map(Json::as_str).collect());
    let parts =
        parts.ok_or_else(|| call.mismatch(0, "a JSON array of strings", &list.clone().into()))?;
    call.spend(parts.len() * Array::ITEM_BYTES);
    let separators = parts.len().saturating_sub(1).saturating_mul(separator.len());
    let length = parts.iter().fold(separators, |sum, part| sum.saturating_add(part.len()));
    sized(call, length, || parts.join(separator))
}
