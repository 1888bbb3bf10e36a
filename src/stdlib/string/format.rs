//! `string.format`

use crate::diagnostic::{clip, count, printable};
use crate::value::{Allowance, Json, Node, Str, Value, Writer};
use crate::vm::{Call, NativeError};

const MAX_DECIMALS: usize = 100;

#[derive(Debug, thiserror::Error)]
enum FormatError {
    #[error("the template takes {}, found {found}", count(*.wanted, "value"))]
    Count { wanted: usize, found: usize },
    #[error(
        "the template cannot have `{0}`; write `{{}}`, `{{:.2}}` with up to {MAX_DECIMALS} decimals, or `{{{{` and `}}}}` for braces"
    )]
    Placeholder(String),
}

pub(super) fn format(call: &mut Call<'_>) -> Result<Str, NativeError> {
    let (mut rest, mut out, mut wanted) = (call.argument::<&str>(0)?, Writer::new(), 0);
    while let Some(at) = memchr::memchr2(b'{', b'}', rest.as_bytes()) {
        out.text(&rest[..at], call)?;
        rest = &rest[at..];
        if rest.starts_with("{{") || rest.starts_with("}}") {
            out.text(&rest[..1], call)?;
            rest = &rest[2..];
            continue;
        }
        let decimals;
        (decimals, rest) = placeholder(rest)?;
        wanted += 1;
        match (call.optional::<&Value>(wanted)?, decimals) {
            (None, _) => call.work(size_of::<Value>())?,
            (Some(value), None) => out.value(value, call)?,
            (Some(value), Some(decimals)) => {
                let digits = with_decimals(value, decimals);
                out.text(&digits.ok_or_else(|| call.mismatch(wanted, "a number", value))?, call)?;
            }
        }
    }
    let found = call.values().len() - 1;
    if wanted != found {
        return Err(FormatError::Count { wanted, found }.into());
    }
    out.text(rest, call)?;
    out.finish(call)
}

/// Reads the placeholder that a text starts with. Gives its decimals, and what follows it.
fn placeholder(text: &str) -> Result<(Option<usize>, &str), FormatError> {
    if let Some(rest) = text.strip_prefix("{}") {
        return Ok((None, rest));
    }
    let parsed = text.strip_prefix("{:.").and_then(|rest| rest.split_once('}'));
    let parsed = parsed.filter(|(digits, _)| digits.bytes().all(|byte| byte.is_ascii_digit()));
    let parsed = parsed.and_then(|(digits, rest)| Some((digits.parse().ok()?, rest)));
    match parsed {
        Some((decimals @ ..=MAX_DECIMALS, rest)) => Ok((Some(decimals), rest)),
        _ => {
            let shown = text.split_inclusive('}').next().unwrap_or_default();
            Err(FormatError::Placeholder(printable(&clip(shown, 20))))
        }
    }
}

/// An integer keeps all of its digits, which a float might not.
fn with_decimals(number: &Value, decimals: usize) -> Option<String> {
    let integer = |int: i128| match decimals {
        0 => int.to_string(),
        _ => format!("{int}.{:0<decimals$}", ""),
    };
    match (number, number.as_json().map(Json::node)) {
        (&Value::Int(int), _) | (_, Some(Node::Int(int))) => Some(integer(int.into())),
        (_, Some(Node::Large(int))) => Some(integer(int.into())),
        (&Value::Float(float), _) | (_, Some(Node::Float(float))) => {
            Some(format!("{float:.decimals$}"))
        }
        _ => None,
    }
}
