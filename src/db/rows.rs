//! A query's result, gathered within the VM's memory limit.

use std::borrow::Cow;

use super::Problem;
use crate::value::{Array, Json, Object, OwnedArray, OwnedObject, Str, Value};
use crate::vm::{Call, NativeError};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Wanted {
    Count,
    First,
    All,
}

/// One column of one row.
pub(crate) enum Cell<'a> {
    Plain(Json),
    Text(Cow<'a, str>),
    #[cfg_attr(not(feature = "postgres"), allow(dead_code))]
    JsonText(Cow<'a, str>),
}

pub(crate) struct Rows<'c, 'a> {
    call: &'c mut Call<'a>,
    wanted: Wanted,
    /// Shared by every row's object.
    names: Vec<Str>,
    found: OwnedArray,
}

impl<'c, 'a> Rows<'c, 'a> {
    pub fn new(call: &'c mut Call<'a>, wanted: Wanted) -> Rows<'c, 'a> {
        Rows { call, wanted, names: Vec::new(), found: OwnedArray::default() }
    }

    /// How many rows are wanted.
    pub fn most(&self) -> usize {
        match self.wanted {
            Wanted::Count => 0,
            Wanted::First => 1,
            Wanted::All => usize::MAX,
        }
    }

    #[cfg(feature = "sqlite")]
    pub fn memory_limit(&self) -> usize {
        self.call.memory_limit()
    }

    /// Adds a row, from the name and the content of each column.
    pub fn push<'r>(
        &mut self,
        columns: impl Iterator<Item = Result<(&'r str, Cell<'r>), Problem>>,
    ) -> Result<(), NativeError> {
        self.call.charge(Array::ITEM_BYTES + Object::OVERHEAD)?;
        let mut row = OwnedObject::with_capacity(self.names.len().min(Object::MAX_LISTED));
        for (index, column) in columns.enumerate() {
            let (name, cell) = column?;
            if index == self.names.len() {
                self.names.push(self.call.text(name)?);
            }
            self.call.charge(Object::FIELD_BYTES)?;
            let value = match cell {
                Cell::Plain(json) => json,
                Cell::Text(text) => self.call.text(&text)?.into(),
                Cell::JsonText(text) => Json::parse(&text, self.call)?,
            };
            row.insert(&self.names[index], value.into_child(self.call)?);
        }
        self.found.push(Json::from(row).into_child(self.call)?);
        Ok(())
    }

    pub fn finish(self, changed: u64) -> Value {
        match self.wanted {
            Wanted::Count => changed.cast_signed().into(),
            Wanted::First => self.found.items().first().cloned().unwrap_or_default().into(),
            Wanted::All => Json::from(self.found).into(),
        }
    }
}
