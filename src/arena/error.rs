//! How a use of an arena fails.

#[derive(Debug, thiserror::Error)]
pub(crate) enum ArenaError {
    #[error("no arena is open")]
    NoArena,
    #[error("an arena cannot have {0} bytes")]
    Size(i64),
    #[error("an array cannot have {0} items")]
    Count(i64),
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
    #[error("type mismatch: the slot is an array; use `arena.get` and `arena.set`")]
    IsAnArray,
    #[error("out of bounds: index {index}, in an array of {count}")]
    NoItem { index: String, count: usize },
    #[error("the record has no field {0}")]
    NoField(String),

    #[error("unknown type `{0}`; there are byte, bool, short, int, long, float, decimal and char")]
    UnknownType(String),
    #[error("field `{0}` needs a name of its own")]
    FieldName(String),
    #[error("a record has at most {0} fields")]
    TooManyFields(usize),
}
