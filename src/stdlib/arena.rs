//! `arena.*`

use crate::arena::{Arena, ArenaError, Scalar, Shape, SlotId};
use crate::isa::signature::Effect::Impure;
use crate::isa::signature::Intrinsic::{ArenaGet, ArenaLoad, ArenaSet, ArenaStore};
use crate::value::types::{BOOL, INT, KEY, NONE, NUMBER, STR, Types};
use crate::value::{Allowance, Str, TextBuilder, Value, hex};
use crate::vm::{Call, NativeError, Natives};

/// What an arena's bytes can stand for.
const SCALAR: Types = NUMBER.or(BOOL).or(STR);
/// How many bytes are handled between two looks at the clock.
const CHUNK_BYTES: usize = 64 << 10;

pub(super) fn install(natives: &mut Natives) {
    natives.define("arena.open", Impure.of(&[INT], NONE, "Opens an arena of that size."), open);
    natives.define(
        "arena.close",
        Impure.of(&[], NONE, "Closes the newest arena, with its slots."),
        |call: &mut Call| call.arenas().close().map(|footprint| call.unpin(footprint)),
    );
    natives.define(
        "arena.available",
        Impure.of(&[], INT, "The count of free bytes."),
        |call: &mut Call| call.arenas().active().map(|arena| arena.available() as i64),
    );

    natives.define(
        "arena.alloc",
        Impure.of(&[STR], INT, "A slot for one of the types in a text such as \"int|bool\"."),
        |call: &mut Call, types: &str| {
            let shape = Shape::union(types, |bytes| call.work(bytes))?;
            add(call, shape, None)
        },
    );
    natives.define(
        "arena.record",
        Impure.of(&[STR], INT, "A slot with the fields in a text such as \"x:int, y:short\"."),
        |call: &mut Call, fields: &Str| {
            let shape = call.arenas().record(fields)?;
            add(call, shape, None)
        },
    );
    natives.define(
        "arena.array",
        Impure.of(&[STR, INT], INT, "A slot with that many items of a type."),
        |call: &mut Call, scalar: &str, count: i64| {
            add(call, Shape::array(Scalar::named(scalar)?, count)?, None)
        },
    );
    natives.define(
        "arena.alias",
        Impure.of(&[INT, STR], INT, "A slot that views the bytes at an offset as a type."),
        |call: &mut Call, offset: i64, scalar: &str| {
            add(call, Shape::Alias(Scalar::named(scalar)?), Some(offset))
        },
    );
    natives.define(
        "arena.free",
        Impure.of(&[INT], NONE, "Zeroes a slot's bytes and gives them back."),
        |call: &mut Call, slot: i64| {
            call.arenas().free(SlotId(slot)).map(|(footprint, size)| {
                call.unpin(footprint);
                call.spend(size);
            })
        },
    );

    natives.define(
        "arena.store",
        Impure.of(&[INT, SCALAR], NONE, "Stores a value in a slot.").intrinsic(ArenaStore),
        |call: &mut Call, slot: i64, value: &Value| call.arenas().store(SlotId(slot), value),
    );
    natives.define(
        "arena.load",
        Impure.of(&[INT], SCALAR, "The value in a slot.").intrinsic(ArenaLoad),
        |call: &mut Call, slot: i64| call.arenas().load(SlotId(slot)),
    );
    natives.define(
        "arena.set",
        Impure
            .of(&[INT, KEY, SCALAR], NONE, "Writes a record's field or an array's item.")
            .intrinsic(ArenaSet),
        |call: &mut Call, slot: i64, key: &Value, value: &Value| {
            call.arenas().set(SlotId(slot), key, value)
        },
    );
    natives.define(
        "arena.get",
        Impure
            .of(&[INT, KEY], SCALAR, "Reads a record's field or an array's item.")
            .intrinsic(ArenaGet),
        |call: &mut Call, slot: i64, key: &Value| call.arenas().get(SlotId(slot), key),
    );

    natives.define("arena.to_hex", Impure.of(&[], STR, "All bytes, in hexadecimal."), to_hex);
    natives.define(
        "arena.from_hex",
        Impure.of(&[INT, STR], NONE, "Writes bytes, given in hexadecimal, at an offset."),
        from_hex,
    );
}

fn open(call: &mut Call<'_>, size: i64) -> Result<(), NativeError> {
    let length = usize::try_from(size).map_err(|_| ArenaError::Size(size))?;
    call.pin(Arena::footprint(length))?;
    let bytes = zeros(call, length).inspect_err(|_| call.unpin(Arena::footprint(length)))?;
    call.arenas().open(bytes);
    Ok(())
}

fn zeros(call: &mut Call<'_>, length: usize) -> Result<Vec<u8>, NativeError> {
    // The limit may be set above what the machine has.
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(length).map_err(|_| ArenaError::Size(length as i64))?;
    while bytes.len() < length {
        let chunk = CHUNK_BYTES.min(length - bytes.len());
        call.work(chunk)?;
        bytes.resize(bytes.len() + chunk, 0);
    }
    Ok(bytes)
}

fn add(call: &mut Call<'_>, shape: Shape, offset: Option<i64>) -> Result<i64, NativeError> {
    let (footprint, holes) = (shape.footprint(), call.arenas().active()?.hole_count());
    call.spend(holes * size_of::<(usize, usize)>());
    call.pin(footprint)?;
    Ok(call.arenas().add(shape, offset).inspect_err(|_| call.unpin(footprint))?.0)
}

fn to_hex(call: &mut Call<'_>) -> Result<Str, NativeError> {
    let length = call.arenas().active()?.bytes.len();
    call.charge(Str::cost(2 * length))?;
    let mut text = TextBuilder::with_capacity(2 * length);
    for start in (0..length).step_by(CHUNK_BYTES) {
        let chunk = start..length.min(start + CHUNK_BYTES);
        call.work(chunk.len())?;
        text.push(&hex(&call.arenas().active()?.bytes[chunk]));
    }
    Ok(text.finish())
}

/// Decodes all of the text before it writes, so that a failure changes nothing.
fn from_hex(call: &mut Call<'_>, offset: i64, text: &str) -> Result<(), NativeError> {
    call.arenas().active()?;
    let bytes = super::bytes::decode_hex(call, text)?;
    let arena = call.arenas().active()?;
    let range = arena.range(offset, bytes.len())?;
    arena.bytes[range].copy_from_slice(&bytes);
    Ok(())
}
