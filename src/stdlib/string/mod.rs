//! `string.*`

mod convert;
mod format;
mod search;

use crate::isa::signature::Effect::{Pure, Updates};
use crate::isa::signature::Intrinsic::{
    StringCodeAt, StringConcat, StringEquals, StringLen, StringSlice,
};
use crate::value::types::{ANY, ARRAY, INT, STR};
use crate::value::{Allowance, Array, Json, Str, TextBuilder};
use crate::vm::{Call, NativeError, Natives};

pub(super) fn install(natives: &mut Natives) {
    natives.define(
        "string.len",
        Pure.of(&[STR], INT, "The number of characters.").intrinsic(StringLen),
        |text: &Str| text.character_count() as i64,
    );
    natives.define(
        "string.equals",
        Pure.of(&[STR, STR], INT, "1 if the two are the same.").intrinsic(StringEquals),
        |left: &Str, right: &Str| left == right,
    );
    natives.define(
        "string.slice",
        Pure.of(&[STR, INT, INT], STR, "The characters from one index up to the other.")
            .intrinsic(StringSlice),
        |call: &mut Call, text: &Str, from: i64, to: i64| call.text(text.characters(from, to)),
    );
    natives.define_update(
        "string.concat",
        Updates.of(&[STR, STR], STR, "The two joined.").intrinsic(StringConcat),
        |call: &mut Call, tail: &str| call.append(tail),
    );
    natives.define(
        "string.join",
        Pure.of(&[ARRAY, STR], STR, "An array's strings, with a separator between them."),
        join,
    );
    natives.define(
        "string.compare",
        Pure.of(
            &[STR, STR],
            INT,
            "-1, 0 or 1, as the first sorts before, with or after the second.",
        ),
        |left: &Str, right: &Str| left.cmp(right) as i64,
    );
    natives.define(
        "string.code_at",
        Pure.of(&[STR, INT], INT, "The code point at an index, or -1.").intrinsic(StringCodeAt),
        |text: &Str, index: i64| text.code_at(index),
    );
    natives.define_raw(
        "string.format",
        Pure.of(&[STR, ANY], STR, "A template, with the next value for each `{}`.").variadic(),
        format::format,
    );
    search::install(natives);
    convert::install(natives);
}

fn join(call: &mut Call<'_>, list: &Json, separator: &Str) -> Result<Str, NativeError> {
    let total = |parts: &[Json]| {
        parts.iter().try_fold(0_usize, |sum, part| Some(sum.saturating_add(part.as_str()?.len())))
    };
    let Some((parts, length)) = list.items().and_then(|parts| Some((parts, total(parts)?))) else {
        return Err(call.mismatch(0, "a JSON array of strings", &list.clone().into()));
    };
    let separators = parts.len().saturating_sub(1).saturating_mul(separator.len());
    let length = length.saturating_add(separators);
    call.charge(Str::cost(length))?;
    let mut joined = TextBuilder::for_texts(length);
    for (index, part) in parts.iter().filter_map(Json::as_text).enumerate() {
        call.work(Array::ITEM_BYTES + part.len() + separator.len())?;
        if index > 0 {
            joined.push_text(separator);
        }
        joined.push_text(part);
    }
    Ok(joined.finish())
}
