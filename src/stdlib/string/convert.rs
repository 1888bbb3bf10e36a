//! The `string` natives that turn text into other text or numbers, and back.

use percent_encoding::{percent_decode_str, utf8_percent_encode};

use crate::diagnostic::quote;
use crate::isa::signature::Effect::Pure;
use crate::isa::signature::Intrinsic::{StringEscapeHtml, StringFrom, StringFromInt};
use crate::value::types::{ANY, FLOAT, INT, STR};
use crate::value::{Allowance, Str, Value, Writer, pieces};
use crate::vm::{Call, NativeError, Natives};
use crate::web::html;
use crate::web::route::RESERVED;

#[derive(Debug, thiserror::Error)]
enum ConversionError {
    #[error("{0} is not the code point of a character")]
    NotACharacter(i64),
    #[error("\"{0}\" does not decode to UTF-8")]
    NotUtf8(String),
    #[error("\"{0}\" is not an int")]
    NotAnInt(String),
    #[error("\"{0}\" is not a decimal number")]
    NotAFloat(String),
}

pub(super) fn install(natives: &mut Natives) {
    natives.define(
        "string.trim",
        Pure.of(&[STR], STR, "Without white space at either end."),
        |call: &mut Call, text: &str| trim(call, text).and_then(|trimmed| call.text(trimmed)),
    );
    natives.define(
        "string.to_upper",
        Pure.of(&[STR], STR, "In upper case."),
        |call: &mut Call, text: &str| match with_ascii_case(text, str::make_ascii_uppercase) {
            Some(upper) => Ok(upper),
            None => convert(call, text, |out, piece| out.push(&piece.to_uppercase())),
        },
    );
    natives.define("string.to_lower", Pure.of(&[STR], STR, "In lower case."), to_lower);
    natives.define(
        "string.escape_html",
        Pure.of(&[STR], STR, "With the characters that HTML reserves as entities.")
            .intrinsic(StringEscapeHtml),
        escape_html,
    );
    natives.define(
        "string.escape_url",
        Pure.of(&[STR], STR, "Percent-encoded, for a part of a URL."),
        |call: &mut Call, text: &str| {
            convert(call, text, |out, piece| {
                utf8_percent_encode(piece, RESERVED).for_each(|encoded| out.push(encoded));
            })
        },
    );

    natives.define(
        "string.unescape_url",
        Pure.of(&[STR], STR, "With each percent-encoded byte decoded."),
        unescape_url,
    );

    natives.define(
        "string.from_code",
        Pure.of(&[INT], STR, "The character with that code point."),
        |code: i64| {
            let character = u32::try_from(code).ok().and_then(char::from_u32);
            let text = character.map(|character| Str::local(character.encode_utf8(&mut [0; 4])));
            text.ok_or(ConversionError::NotACharacter(code))
        },
    );
    natives.define(
        "string.from",
        Pure.of(&[ANY], STR, "A value's display form.").intrinsic(StringFrom),
        |call: &mut Call, value: &Value| call.display_text(value),
    );
    natives.define(
        "string.from_int",
        Pure.of(&[INT], STR, "An int's decimal digits.").intrinsic(StringFromInt),
        |call: &mut Call, int: i64| call.text(&Str::from_int(int)),
    );
    natives.define(
        "string.is_int",
        Pure.of(&[STR], INT, "1 if `string.to_int` would succeed."),
        |call: &mut Call, text: &str| trim(call, text).map(|it| it.parse::<i64>().is_ok()),
    );
    natives.define(
        "string.to_int",
        Pure.of(&[STR], INT, "The decimal int, after trimming."),
        |call: &mut Call, text: &str| -> Result<i64, NativeError> {
            Ok(trim(call, text)?.parse().map_err(|_| ConversionError::NotAnInt(quote(text)))?)
        },
    );
    natives.define(
        "string.to_float",
        Pure.of(&[STR], FLOAT, "The decimal number, after trimming."),
        |call: &mut Call, text: &str| -> Result<f64, NativeError> {
            // Rust also reads `inf` and `NaN`, which are not decimals.
            let float = trim(call, text)?.parse::<f64>().ok().filter(|float| float.is_finite());
            Ok(float.ok_or_else(|| ConversionError::NotAFloat(quote(text)))?)
        },
    );
}

fn convert(
    call: &mut Call<'_>,
    text: &str,
    convert_piece: impl FnMut(&mut Writer, &str),
) -> Result<Str, NativeError> {
    let mut converted = Writer::new();
    converted.convert(text, call, convert_piece)?;
    converted.finish(call)
}

fn unescape_url(call: &mut Call<'_>, text: &str) -> Result<Str, NativeError> {
    let mut bytes = Vec::new();
    for byte in percent_decode_str(text) {
        call.work(1)?;
        bytes.push(byte);
    }
    call.text(str::from_utf8(&bytes).map_err(|_| ConversionError::NotUtf8(quote(text)))?)
}

/// Changes the case of a short ASCII word without allocating.
fn with_ascii_case(text: &str, change: fn(&mut str)) -> Option<Str> {
    let mut buffer = [0; size_of::<Str>() - 1];
    let copy = buffer.get_mut(..text.len()).filter(|_| text.is_ascii())?;
    copy.copy_from_slice(text.as_bytes());
    let copy = str::from_utf8_mut(copy).ok()?;
    change(copy);
    Some(Str::local(copy))
}

/// Drops white space a piece at a time, since there may be any amount of it.
#[inline(always)]
fn trim<'t>(call: &mut Call<'_>, mut text: &'t str) -> Result<&'t str, NativeError> {
    const STEP: usize = 16 << 10;
    if text.len() <= STEP {
        return Ok(text.trim());
    }
    loop {
        let front = &text[..text.floor_char_boundary(STEP)];
        let rest = &text[front.len() - front.trim_start().len()..];
        let (middle, back) =
            rest.split_at(rest.ceil_char_boundary(rest.len().saturating_sub(STEP)));
        let trimmed = &rest[..middle.len() + back.trim_end().len()];
        if trimmed.len() == text.len() {
            return Ok(trimmed);
        }
        call.work(text.len() - trimmed.len())?;
        text = trimmed;
    }
}

fn escape_html(call: &mut Call<'_>, text: &Str) -> Result<Str, NativeError> {
    for piece in pieces(text) {
        call.work(piece.len())?;
        if html::needs_escaping(piece) {
            return convert(call, text, |out, piece| html::escape(piece, |it| out.push(it)));
        }
    }
    Ok(text.clone())
}

/// `Σ` becomes `ς` at the end of a word and `σ` elsewhere, but long text is lowered in pieces. So a
/// piece with a `Σ` is padded with a stand-in for the letter on each side of it. Unicode's rule
/// skips marks such as accents when it looks for those letters.
fn to_lower(call: &mut Call<'_>, text: &str) -> Result<Str, NativeError> {
    if let Some(lower) = with_ascii_case(text, str::make_ascii_lowercase) {
        return Ok(lower);
    }
    let (mut lowered, mut start) = (Writer::new(), 0);
    for piece in pieces(text) {
        let end = start + piece.len();
        if piece.len() < text.len() && piece.contains('Σ') {
            let before = letter_in(call, text[..start].chars().rev())?;
            let after = letter_in(call, text[end..].chars())?;
            let padded = [before, piece, after].concat().to_lowercase();
            lowered.push(&padded[before.len()..padded.len() - after.len()]);
        } else {
            lowered.push(&piece.to_lowercase());
        }
        lowered.settle(call)?;
        start = end;
    }
    lowered.finish(call)
}

/// `"a"` if these characters start with a cased letter, marks aside, and otherwise `""`. The
/// standard library does not name those classes, so we see how it lowers a `Σ` before each.
fn letter_in(
    call: &mut Call<'_>,
    characters: impl Iterator<Item = char>,
) -> Result<&'static str, NativeError> {
    for character in characters {
        call.work(256)?;
        let goes_on = |rest: &str| format!("aΣ{character}{rest}").to_lowercase().starts_with("aσ");
        match (goes_on(""), goes_on("a")) {
            (true, _) => return Ok("a"),
            (false, false) => break,
            (false, true) => {}
        }
    }
    Ok("")
}
