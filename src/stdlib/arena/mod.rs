//! `arena.*`: byte buffers with typed slots, for binary formats and for C.

mod free_list;
mod scalar;
mod shape;
mod store;

pub(super) use scalar::Scalar;
use shape::Shape;
use store::Arena;
pub(super) use store::{Arenas, SlotId};

use crate::value::{Str, Value};
use crate::vm::{Call, NativeError, Natives};

#[derive(Debug, thiserror::Error)]
pub(super) enum ArenaError {
    #[error("no arena is open")]
    NoArena,
    #[error("an arena cannot have {0} bytes")]
    Size(i64),
    #[error("out of memory: need {needed} bytes{}, have {free} free", if needed <= free { " in one piece" } else { "" })]
    OutOfMemory { needed: usize, free: usize },
    #[error("out of bounds: {size} bytes at offset {offset}, in an arena of {capacity}")]
    OutOfBounds { offset: i64, size: usize, capacity: usize },

    #[error("slot {0} does not exist")]
    NoSlot(i64),
    #[error("slot {0} is uninitialized")]
    Uninitialized(i64),
    #[error("use after free of slot {0}")]
    UseAfterFree(i64),
    #[error("double free of slot {0}")]
    DoubleFree(i64),
    #[error("cannot free slot {0}: it is an alias")]
    FreeAlias(i64),

    #[error("type mismatch: {wanted} cannot hold {found}")]
    Type { wanted: String, found: String },
    #[error("type mismatch: {found} is out of range for {wanted}")]
    Range { wanted: String, found: String },
    #[error("type mismatch: {0:#x} is no character")]
    NotAChar(u64),
    #[error("type mismatch: the slot is a record; use `arena.get` and `arena.set`")]
    IsARecord,
    #[error("type mismatch: the slot is no record; use `arena.load` and `arena.store`")]
    NotARecord,
    #[error("the record has no field {0}")]
    NoField(String),

    #[error("unknown type `{0}`; there are byte, bool, short, int, long, float, decimal and char")]
    UnknownType(String),
    #[error("field `{0}` needs a name of its own")]
    FieldName(String),
    #[error("a record has at most {0} fields")]
    TooManyFields(usize),
    #[error("expected pairs of hexadecimal digits")]
    NotHex,
}

pub(super) fn install(natives: &mut Natives) {
    natives.define("arena.open", open);
    natives.define("arena.close", |call: &mut Call| {
        arenas(call).close().map(|footprint| call.unpin(footprint))
    });
    natives.define("arena.available", |call: &mut Call| {
        arenas(call).active().map(|arena| arena.free.available() as i64)
    });

    natives.define("arena.alloc", |call: &mut Call, types: &str| {
        add(call, Shape::union(types)?, None)
    });
    natives.define("arena.record", |call: &mut Call, fields: &str| {
        add(call, Shape::record(fields)?, None)
    });
    natives.define("arena.alias", |call: &mut Call, offset: i64, scalar: &str| {
        add(call, Shape::Alias(Scalar::named(scalar)?), Some(offset))
    });
    natives.define("arena.free", |call: &mut Call, slot: i64| {
        arenas(call).free(SlotId(slot)).map(|footprint| call.unpin(footprint))
    });

    natives.define("arena.store", |call: &mut Call, slot: i64, value: &Value| {
        arenas(call).store(SlotId(slot), value)
    });
    natives.define("arena.load", |call: &mut Call, slot: i64| {
        let value = arenas(call).load(SlotId(slot))?;
        counted(call, value)
    });
    natives.define("arena.set", |call: &mut Call, slot: i64, key: &Value, value: &Value| {
        let (scalar, bytes) = arenas(call).field(SlotId(slot), key)?;
        Scalar::encode(&[scalar], value)
            .map(|(_, bits)| bytes.copy_from_slice(&bits[..bytes.len()]))
    });
    natives.define("arena.get", |call: &mut Call, slot: i64, key: &Value| {
        let (scalar, bytes) = arenas(call).field(SlotId(slot), key)?;
        let value = scalar.decode(bytes)?;
        counted(call, value)
    });

    natives.define("arena.to_hex", to_hex);
    natives.define("arena.from_hex", from_hex);
}

pub(super) fn arenas<'c>(call: &'c mut Call<'_>) -> &'c mut Arenas {
    call.until_reset()
}

fn open(call: &mut Call<'_>, size: i64) -> Result<(), NativeError> {
    let length = usize::try_from(size).map_err(|_| ArenaError::Size(size))?;
    call.pin(Arena::footprint(length))?;
    // The limit may be set above what the machine has.
    let mut bytes = Vec::new();
    if bytes.try_reserve_exact(length).is_err() {
        call.unpin(Arena::footprint(length));
        return Err(ArenaError::Size(size).into());
    }
    bytes.resize(length, 0);
    arenas(call).open(bytes);
    Ok(())
}

fn add(call: &mut Call<'_>, shape: Shape, offset: Option<i64>) -> Result<i64, NativeError> {
    let (footprint, holes) = (shape.footprint(), arenas(call).active()?.free.hole_count());
    call.spend(holes * size_of::<(usize, usize)>());
    call.pin(footprint)?;
    Ok(arenas(call).add(shape, offset).inspect_err(|_| call.unpin(footprint))?.0)
}

/// A `char` loads as a new string.
fn counted(call: &mut Call<'_>, value: Value) -> Result<Value, NativeError> {
    call.charge(value.as_str().map_or(0, |text| Str::OVERHEAD + text.len())).map(|()| value)
}

fn to_hex(call: &mut Call<'_>) -> Result<String, NativeError> {
    let length = arenas(call).active()?.bytes.len();
    call.charge(Str::OVERHEAD + 2 * length)?;
    let digits = arenas(call).active()?.bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xF]);
    Ok(digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect())
}

fn from_hex(call: &mut Call<'_>, offset: i64, text: &str) -> Result<(), ArenaError> {
    let arena = arenas(call).active()?;
    let digits = text.chars().filter(|c| !c.is_ascii_whitespace());
    let digits: Option<Vec<u8>> = digits.map(|c| Some(c.to_digit(16)? as u8)).collect();
    let Some((pairs, [])) = digits.as_deref().map(<[u8]>::as_chunks) else {
        return Err(ArenaError::NotHex);
    };
    let range = arena.range(offset, pairs.len())?;
    for (byte, [high, low]) in arena.bytes[range].iter_mut().zip(pairs) {
        *byte = high << 4 | low;
    }
    Ok(())
}
