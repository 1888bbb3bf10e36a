//! A control's arguments, as they go into its markup.

use std::borrow::Cow;

use super::site::Site;
use crate::value::{Allowance, Json, Str, Value, pieces};
use crate::vm::{Call, NativeError};
use crate::web::controls::{Control, Kind};
use crate::web::html;
use crate::web::url;

/// What `ui.own_url` was given, until a control takes it.
pub(super) struct OwnUrl(pub Option<Str>);

fn argument<'a>(call: &Call<'a>, index: usize) -> Option<&'a Value> {
    call.values().nth(1 + index)
}

/// A JSON string comes without its quotes, as a field is often filled from a row.
fn unquoted(call: &mut Call<'_>, value: &Value) -> Result<Str, NativeError> {
    value
        .as_json()
        .and_then(Json::as_text)
        .map_or_else(|| call.display_text(value), |it| Ok(it.clone()))
}

pub(super) fn is_given(
    call: &mut Call<'_>,
    control: &Control,
    index: usize,
) -> Result<bool, NativeError> {
    let Some(value) = argument(call, index) else { return Ok(false) };
    let json = value.as_json();
    Ok(match control.parameters[index].1 {
        Kind::FieldError => !value.is_zero(),
        Kind::Chosen if json.is_some_and(|json| json.is_null() || json.as_bool().is_some()) => {
            value.is_true()
        }
        Kind::Chosen => {
            let own = argument(call, index - 1).map(|own| unquoted(call, own)).transpose()?;
            let Some(items) = json.and_then(Json::items) else {
                return Ok(Some(unquoted(call, value)?) == own);
            };
            for item in items.iter().filter(|item| !item.is_container()) {
                let text = unquoted(call, &item.clone().into())?;
                call.work(size_of::<Json>() + text.len())?;
                if Some(text) == own {
                    return Ok(true);
                }
            }
            false
        }
        _ => !json.is_some_and(Json::is_null),
    })
}

/// Whether the first argument is a number, or a text such as `-1,250.00`, `$5` or `12 %`.
pub(super) fn is_number(call: &Call<'_>) -> bool {
    const MAX_BYTES: usize = 40;
    let Some(value) = argument(call, 0) else { return false };
    let Some(text) = value.as_str().filter(|text| text.len() <= MAX_BYTES) else {
        return value.as_float().or_else(|| value.as_json()?.as_float()).is_some();
    };
    let digits = text.trim_matches(['-', '+', '−', '$', '€', '£', '¥', '%', ' ']);
    digits.starts_with(|c: char| c.is_ascii_digit())
        && digits.bytes().all(|byte| byte.is_ascii_digit() || matches!(byte, b'.' | b','))
}

pub(super) fn write(
    call: &mut Call<'_>,
    control: &Control,
    index: usize,
    out: &mut String,
) -> Result<(), NativeError> {
    let kind = control.parameters[index].1;
    let (displayed, mut digits) = (&mut None, itoa::Buffer::new());
    let text: &str = match argument(call, index) {
        None => "",
        Some(Value::Str(text)) => text,
        Some(Value::Int(int)) => digits.format(*int),
        Some(value) if matches!(kind, Kind::FieldValue | Kind::FieldError) => {
            displayed.insert(unquoted(call, value)?)
        }
        Some(value) => displayed.insert(call.display_text(value)?),
    };
    let text: Cow<'_, str> = match kind {
        Kind::Text
        | Kind::Optional
        | Kind::Cell
        | Kind::Number
        | Kind::FieldError
        | Kind::Chosen => text.into(),
        // A browser drops a line break at the start of a `textarea`, so we add one for it to drop.
        Kind::FieldValue if control.name == "textarea" && text.starts_with(['\r', '\n']) => {
            out.push('\n');
            text.into()
        }
        Kind::FieldValue => text.into(),
        Kind::Url | Kind::Source => shown_url(call, text, kind == Kind::Source),
        Kind::Flag => if text == "1" { "true" } else { "false" }.into(),
        Kind::Choice(words) | Kind::Style(words) => {
            (*words.iter().find(|word| word.eq_ignore_ascii_case(text)).unwrap_or(&words[0])).into()
        }
    };
    pieces(&text).try_for_each(|piece| {
        let before = out.len();
        html::escape(piece, |escaped| out.push_str(escaped));
        call.charge(out.len() - before)?;
        call.work(piece.len())
    })
}

fn shown_url<'t>(call: &mut Call<'_>, text: &'t str, is_image: bool) -> Cow<'t, str> {
    if url::is_harmless(text) {
        return call.find_state::<Site>().map_or(text.into(), |site| site.relative(text));
    }
    let is_own = call.memo().is_some_and(|OwnUrl(own)| own.as_deref() == Some(text));
    call.set_memo(OwnUrl(None));
    match is_own && !url::runs_script(text, is_image) {
        true => text.into(),
        false => if is_image { "data:," } else { "#" }.into(),
    }
}
