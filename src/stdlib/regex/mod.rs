//! `regex.*`

mod pattern;
mod pike;

use regex_automata::util::captures::Captures;
use regex_automata::util::interpolate;
use regex_automata::{PatternID, Span};

use self::pattern::{Cache, Pattern};
use crate::isa::signature::Effect::Pure;
use crate::value::types::{ARRAY, INT, NULL, STR, Types};
use crate::value::{Allowance, Array, Json, OwnedArray, Str, Writer};
use crate::vm::{Call, NativeError, Natives};

static PATTERNS: Cache = Cache::new();

pub(super) fn install(natives: &mut Natives) {
    const GROUPS: Types = ARRAY.or(NULL);
    natives.define(
        "regex.matches",
        Pure.of(&[STR, STR], INT, "1 if the pattern matches anywhere in the text."),
        |call: &mut Call, pattern: &str, text: &str| {
            PATTERNS.get(call, pattern)?.is_match(call, text)
        },
    );
    natives.define(
        "regex.find",
        Pure.of(&[STR, STR], GROUPS, "The first match and its groups, or `null`."),
        find,
    );
    natives.define(
        "regex.replace",
        Pure.of(&[STR, STR, STR], STR, "The text, with each match replaced."),
        replace,
    );
}

fn find(call: &mut Call<'_>, pattern: &str, text: &str) -> Result<Json, NativeError> {
    let pattern = PATTERNS.get(call, pattern)?;
    let mut captures = pattern.captures();
    if pattern.search(call, text, 0, &mut captures)?.is_none() {
        return Ok(Json::NULL);
    }
    call.charge(Array::cost(captures.group_len()))?;
    let mut groups = OwnedArray::with_capacity(captures.group_len());
    for span in captures.iter() {
        call.work(span.map_or(0, |span| span.len()))?;
        let group = span.map(|span| call.text(&text[span])).transpose()?;
        groups.push(group.map_or(Json::NULL, Json::from).into_child(call)?);
    }
    Ok(groups.into())
}

fn replace(call: &mut Call<'_>, pattern: &str, text: &str, with: &str) -> Result<Str, NativeError> {
    let pattern: &Pattern = &*PATTERNS.get(call, pattern)?;
    let (mut captures, mut out) = (pattern.captures(), Writer::new());
    let (mut from, mut last_end) = (0, None);
    while let Some(Span { start, end }) = pattern.search(call, text, from, &mut captures)? {
        // An empty match right after another match does not count.
        if start < end || last_end != Some(end) {
            out.text(&text[last_end.unwrap_or(0)..start], call)?;
            expand(call, &mut out, with, text, &captures)?;
            last_end = Some(end);
            from = end;
        } else if let Some(character) = text[end..].chars().next() {
            from = end + character.len_utf8();
        } else {
            break;
        }
    }
    out.text(&text[last_end.unwrap_or(0)..], call)?;
    out.finish(call)
}

/// Writes a replacement, with a group's text for each `$1` or `${name}`.
fn expand(
    call: &mut Call<'_>,
    out: &mut Writer,
    replacement: &str,
    text: &str,
    captures: &Captures,
) -> Result<(), NativeError> {
    call.work(replacement.len())?;
    let (mut plain, mut outcome) = (String::new(), Ok(()));
    // Groups go straight to the writer, which stops at the limits.
    let append = |group, plain: &mut String| {
        if outcome.is_ok() {
            let group = captures.get_group(group).map_or("", |span| &text[span]);
            outcome = out.text(plain, call).and_then(|()| out.text(group, call));
        }
        plain.clear();
    };
    let named = |name: &str| captures.group_info().to_index(PatternID::ZERO, name);
    interpolate::string(replacement, append, named, &mut plain);
    outcome.and_then(|()| out.text(&plain, call))
}
