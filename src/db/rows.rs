//! A query's result, gathered within the run's limits.
//!
//! This happens apart from the VM and before a write commits, so that a value that cannot be read
//! leaves nothing written.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::error::{Problem, Unreadable};
use super::query::{Deadline, Found, Query, Wanted};
use crate::diagnostic::quote;
use crate::units::time_left;
use crate::value::{Allowance, Array, Child, Json, Object, OwnedArray, OwnedObject, Str};

/// The work between two looks at the clock.
const POLL_BYTES: usize = 256 << 10;

pub(super) struct Budget {
    limit: usize,
    spent: usize,
    work: usize,
    deadline: Deadline,
}

impl Allowance for Budget {
    type Refusal = Problem;

    #[inline]
    fn charge(&mut self, bytes: usize) -> Result<(), Problem> {
        self.spent = self.spent.saturating_add(bytes);
        if self.spent <= self.limit { Ok(()) } else { Err(Problem::Memory) }
    }

    fn work(&mut self, bytes: usize) -> Result<(), Problem> {
        self.work += bytes;
        if self.work > POLL_BYTES {
            self.work = 0;
            if time_left(self.deadline).is_zero() {
                return Err(Problem::Late);
            }
        }
        Ok(())
    }
}

impl Budget {
    #[inline]
    pub fn text(&mut self, bytes: &[u8]) -> Result<Json, Problem> {
        self.charge(Str::cost(bytes.len()))?;
        Ok(Str::local(str::from_utf8(bytes).map_err(|_| Unreadable::NotUtf8)?).into())
    }

    pub fn base64(&mut self, bytes: &[u8]) -> Result<Json, Problem> {
        self.charge(Str::cost(bytes.len().div_ceil(3) * 4))?;
        Ok(Str::local(&STANDARD.encode(bytes)).into())
    }
}

struct Column {
    name: Str,
    /// Its place in a row's object, unless an earlier column has the same name.
    slot: Option<usize>,
}

pub(super) struct Rows {
    pub budget: Budget,
    wanted: Wanted,
    columns: Vec<Column>,
    /// An object with each column's name, which rows are copies of. That spares them all sorting.
    blank: Option<OwnedObject>,
    found: Vec<Child>,
}

impl Rows {
    pub fn new(query: &Query) -> Rows {
        let budget =
            Budget { limit: query.memory_limit, spent: 0, work: 0, deadline: query.deadline };
        Rows { budget, wanted: query.wanted, columns: Vec::new(), blank: None, found: Vec::new() }
    }

    pub fn wants_more(&self) -> bool {
        match self.wanted {
            Wanted::Count => false,
            Wanted::First => self.found.is_empty(),
            Wanted::All => true,
        }
    }

    /// Must come before the first row.
    pub fn name_columns<'n>(&mut self, names: impl ExactSizeIterator<Item = &'n str>) {
        let mut blank = OwnedObject::with_capacity(names.len().min(Object::MAX_LISTED));
        let add = |name| {
            let (name, before) = (Str::local(name), blank.len());
            blank.insert(&name, Child::NULL);
            Column { name, slot: (blank.len() > before).then_some(0) }
        };
        self.columns = names.map(add).collect();
        for Column { name, slot } in &mut self.columns {
            *slot = slot.and_then(|_| blank.position(name));
        }
        self.blank = Some(blank);
    }

    /// Adds a row. `read` is asked for each column in turn.
    #[inline]
    pub fn push(
        &mut self,
        mut read: impl FnMut(usize, &mut Budget) -> Result<Json, Problem>,
    ) -> Result<(), Problem> {
        let budget = &mut self.budget;
        budget.charge(Array::ITEM_BYTES + Object::cost(self.columns.len()))?;
        let blank = match self.wanted {
            Wanted::All => self.blank.as_ref().map(|blank| blank.copy(0)),
            Wanted::First | Wanted::Count => self.blank.take(),
        };
        let mut row = blank.unwrap_or_default();
        for (index, Column { name, slot }) in self.columns.iter().enumerate() {
            let stored = read(index, budget).and_then(|value| match slot {
                Some(slot) => value.into_child(budget).map(|child| row.set_slot(*slot, child)),
                None if row.get(name) == Some(&value) => Ok(()),
                None => Err(Unreadable::Twice.into()),
            });
            stored.map_err(|problem| match problem {
                Problem::Column(_, reason) => Problem::Column(quote(name), reason),
                other => other,
            })?;
        }
        self.found.push(Json::from(row).into_child(budget)?);
        Ok(())
    }

    pub fn finish(mut self, changed: u64) -> Found {
        let value = match self.wanted {
            Wanted::Count => changed.cast_signed().into(),
            Wanted::First => self.found.pop().map_or(Json::NULL, Child::into_json).into(),
            Wanted::All => {
                let mut array = OwnedArray::with_capacity(self.found.len());
                self.found.into_iter().for_each(|row| array.push(row));
                Json::from(array).into()
            }
        };
        Found { value, bytes: self.budget.spent, is_final: false, last_write: None }
    }
}
