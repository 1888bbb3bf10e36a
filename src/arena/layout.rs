//! Where the parts of a slot lie, in bytes, for machine code that reads and writes it.

use std::mem::offset_of;

use super::shape::Field;
use super::slots::Entry;
pub(crate) use super::slots::SlotTable;

pub(crate) const TABLE_START: i32 = offset_of!(SlotTable, start) as i32;
pub(crate) const TABLE_LENGTH: i32 = offset_of!(SlotTable, length) as i32;
pub(crate) const TABLE_FIRST_ID: i32 = offset_of!(SlotTable, first_id) as i32;

pub(crate) const ENTRY_BYTES: i32 = size_of::<Entry>() as i32;
pub(crate) const ENTRY_ID: i32 = offset_of!(Entry, id) as i32;
pub(crate) const ENTRY_START: i32 = offset_of!(Entry, start) as i32;
pub(crate) const ENTRY_FIELDS: i32 = offset_of!(Entry, fields) as i32;
pub(crate) const ENTRY_FIELD_COUNT: i32 = offset_of!(Entry, field_count) as i32;
pub(crate) const ENTRY_POSITIONS: i32 = offset_of!(Entry, positions) as i32;
pub(crate) const ENTRY_FIELD_STRIDE: i32 = offset_of!(Entry, field_stride) as i32;
pub(crate) const ENTRY_ITEM_BYTES: i32 = offset_of!(Entry, item_bytes) as i32;
pub(crate) const ENTRY_ONLY_TYPE: i32 = offset_of!(Entry, only_type) as i32;

pub(crate) const FIELD_BYTES: i32 = size_of::<Field>() as i32;
pub(crate) const FIELD_NAME: i32 = offset_of!(Field, name) as i32;
pub(crate) const FIELD_SCALAR: i32 = offset_of!(Field, scalar) as i32;
pub(crate) const FIELD_OFFSET: i32 = offset_of!(Field, offset) as i32;
