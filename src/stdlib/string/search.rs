//! The `string` natives that look for one text in another.

use std::ops::ControlFlow::{self, Break, Continue};

use memchr::memmem::Finder;

use crate::isa::signature::Effect::Pure;
use crate::value::types::{ARRAY, INT, STR};
use crate::value::{Allowance, Array, Json, OwnedArray, Str, Writer};
use crate::vm::{Call, NativeError, Natives};

/// How much text is searched between two looks at the clock.
const WINDOW_BYTES: usize = 64 << 10;

pub(super) fn install(natives: &mut Natives) {
    natives.define(
        "string.contains",
        Pure.of(&[STR, STR], INT, "1 if the first holds the second."),
        |call: &mut Call, text: &str, part: &str| find(call, text, part).map(|at| at.is_some()),
    );
    natives.define(
        "string.starts_with",
        Pure.of(&[STR, STR], INT, "1 if the first starts with the second."),
        |text: &str, part: &str| text.starts_with(part),
    );
    natives.define(
        "string.ends_with",
        Pure.of(&[STR, STR], INT, "1 if the first ends with the second."),
        |text: &str, part: &str| text.ends_with(part),
    );
    natives.define_raw(
        "string.find",
        Pure.of(&[STR, STR, INT], INT, "The index of the first match from a start, or -1.")
            .optional(1),
        index_of,
    );
    natives.define(
        "string.replace",
        Pure.of(&[STR, STR, STR], STR, "The first, with each match of the second as the third."),
        replace,
    );
    natives.define(
        "string.split",
        Pure.of(&[STR, STR], ARRAY, "The pieces between separators, empty ones included."),
        split,
    );
}

/// Visits the offset of each match that does not overlap an earlier one, until `visit` breaks.
#[inline(always)]
fn for_each_match<'a>(
    call: &mut Call<'a>,
    text: &str,
    pattern: &str,
    mut visit: impl FnMut(&mut Call<'a>, usize) -> Result<ControlFlow<()>, NativeError>,
) -> Result<(), NativeError> {
    // Setting a finder up costs more than searching a short text, or for one byte.
    let finder = (pattern.len() > 1 && text.len() >= 64).then(|| Finder::new(pattern));
    let window_bytes = WINDOW_BYTES.max(2 * pattern.len());
    let mut from = 0;
    while from + pattern.len() <= text.len() {
        let window = &text.as_bytes()[from..text.len().min(from + window_bytes)];
        let found = match (pattern.as_bytes(), &finder) {
            ([], _) => Some(text.ceil_char_boundary(from) - from),
            ([byte], _) => memchr::memchr(*byte, window),
            (_, Some(finder)) => finder.find(window),
            (pattern, None) => memchr::memmem::find(window, pattern),
        };
        // The next window starts where a match could first reach beyond this one.
        let passed = found.map_or(window.len() + 1 - pattern.len(), |at| at + pattern.len().max(1));
        call.work(passed)?;
        if let Some(at) = found
            && visit(call, from + at)?.is_break()
        {
            break;
        }
        from += passed;
    }
    Ok(())
}

fn find(call: &mut Call<'_>, text: &str, pattern: &str) -> Result<Option<usize>, NativeError> {
    let mut first = None;
    for_each_match(call, text, pattern, |_, at| {
        first = Some(at);
        Ok(Break(()))
    })?;
    Ok(first)
}

fn index_of(call: &mut Call<'_>) -> Result<i64, NativeError> {
    let (text, part) = (call.argument::<&Str>(0)?, call.argument::<&str>(1)?);
    let (start, rest) = match call.optional::<i64>(2)? {
        Some(start) if start > text.character_count() as i64 => return Ok(-1),
        Some(start @ 1..) => (start, text.characters(start, i64::MAX)),
        _ => (0, text.as_str()),
    };
    Ok(find(call, rest, part)?.map_or(-1, |at| start + rest[..at].chars().count() as i64))
}

fn replace(call: &mut Call<'_>, text: &Str, from: &str, to: &str) -> Result<Str, NativeError> {
    let (mut replaced, mut start) = (None, 0);
    for_each_match(call, text, from, |call, at| {
        let replaced = replaced.get_or_insert_with(Writer::new);
        replaced.text(&text[start..at], call)?;
        start = at + from.len();
        replaced.text(to, call).map(Continue)
    })?;
    let Some(mut replaced) = replaced else { return Ok(text.clone()) };
    replaced.text(&text[start..], call)?;
    replaced.finish(call)
}

fn split(call: &mut Call<'_>, text: &str, separator: &str) -> Result<Json, NativeError> {
    /// Enough for most lines, so that the array need not grow.
    const USUAL_PARTS: usize = 16;
    call.charge(Array::OVERHEAD)?;
    let (mut parts, mut start) = (OwnedArray::with_capacity(USUAL_PARTS), 0);
    let mut add = |call: &mut Call<'_>, end: usize| {
        let part = &text[start..end];
        start = end + separator.len();
        call.charge(Array::ITEM_BYTES + Str::cost(part.len()))?;
        parts.push(Str::local(part).into());
        Ok(())
    };
    for_each_match(call, text, separator, |call, at| add(call, at).map(Continue))?;
    add(call, text.len())?;
    parts.shrink();
    Ok(parts.into())
}
