//! Where the parts of a value lie, in bytes, for machine code that reads and writes them.

use std::mem::offset_of;

pub(crate) use super::error::MAX_DEPTH;
use super::headers::Nesting;
pub(crate) use super::packed::kind;
use super::packed::{ByteBuffer, Field};
use super::{Array, Json, LongText, Object, Value};

/// A [`Value`] is a word for its tag, and then a number or the two words of a `Packed`.
pub(crate) const VALUE_BYTES: i32 = size_of::<Value>() as i32;
pub(crate) const PAYLOAD: i32 = 8;
/// The offset of a `Packed`'s tail. Its head is at offset 0.
pub(crate) const TAIL: i32 = 8;

/// The values of the tag, in the order of [`Value`]'s variants.
pub(crate) mod tag {
    pub const INT: i32 = 0;
    pub const FLOAT: i32 = 1;
    pub const STR: i32 = 2;
    pub const JSON: i32 = 3;
    pub const BYTES: i32 = 4;
}

/// In the header of anything counted.
pub(crate) const COUNT: i32 = 0;
pub(crate) const LENGTH: i32 = Array::LENGTH as i32;
pub(crate) const CAPACITY: i32 = Array::CAPACITY as i32;
/// In the header of either container.
pub(crate) const DEEPEST: i32 = (Array::EXTRA + offset_of!(Nesting, deepest)) as i32;
pub(crate) const IS_EXACT: i32 = (Array::EXTRA + offset_of!(Nesting, is_exact)) as i32;

pub(crate) const ITEMS: i32 = Array::ITEMS as i32;
pub(crate) const ITEM_BYTES: i32 = size_of::<Json>() as i32;
/// A field starts with its key.
pub(crate) const FIELDS: i32 = Object::ITEMS as i32;
pub(crate) const FIELD_BYTES: i32 = size_of::<Field>() as i32;
pub(crate) const FIELD_VALUE: i32 = offset_of!(Field, value) as i32;

const _: () = assert!(Array::LENGTH == LongText::LENGTH && Array::LENGTH == ByteBuffer::LENGTH);
const _: () = assert!(Array::LENGTH == Object::LENGTH && Array::EXTRA == Object::EXTRA);
