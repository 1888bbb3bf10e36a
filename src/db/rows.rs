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

/// The columns of a result.
pub(super) struct Shape {
    /// Each name, with its place in a row's object unless an earlier column has that name too.
    columns: Vec<(Str, Option<usize>)>,
    /// A template with every name set to `null`. Each row is a copy, so no row has to sort its
    /// keys.
    blank: OwnedObject,
}

impl Shape {
    pub fn new<'n>(names: impl Iterator<Item = &'n str>) -> Shape {
        let mut blank = OwnedObject::default();
        // The names are published, as results on any thread share them.
        let add = |name: Str| {
            let before = blank.len();
            blank.insert(&name, Child::NULL);
            (name, (blank.len() > before).then_some(0))
        };
        let mut columns: Vec<_> = names.map(Str::from).map(add).collect();
        columns.iter_mut().for_each(|(name, slot)| *slot = slot.and_then(|_| blank.position(name)));
        Shape { columns, blank }
    }

    pub fn repeats_a_name(&self) -> bool {
        self.blank.len() < self.columns.len()
    }
}

pub(super) struct Rows {
    budget: Budget,
    wanted: Wanted,
    /// The array so far, or the one row.
    found: Json,
}

impl Rows {
    pub fn new(query: &Query) -> Rows {
        let budget =
            Budget { limit: query.memory_limit, spent: 0, work: 0, deadline: query.deadline };
        let found =
            if query.wanted == Wanted::All { OwnedArray::default().into() } else { Json::NULL };
        Rows { budget, wanted: query.wanted, found }
    }

    pub fn wants_more(&self) -> bool {
        match self.wanted {
            Wanted::Count => false,
            Wanted::First => self.found.is_null(),
            Wanted::All => true,
        }
    }

    /// Adds a row. `read` is asked for each column in turn.
    #[inline]
    pub fn push(
        &mut self,
        shape: &Shape,
        mut read: impl FnMut(usize, &mut Budget) -> Result<Json, Problem>,
    ) -> Result<(), Problem> {
        let budget = &mut self.budget;
        budget.charge(Array::ITEM_BYTES + Object::cost(shape.columns.len()))?;
        let mut row = shape.blank.copy(0);
        for (index, (name, slot)) in shape.columns.iter().enumerate() {
            let named = |problem| match problem {
                Problem::Column(_, reason) => Problem::Column(quote(name), reason),
                other => other,
            };
            let value = read(index, budget).map_err(named)?;
            match slot {
                Some(slot) => row.set_slot(*slot, value.into_child(budget).map_err(named)?),
                None if row.get(name) == Some(&value) => {}
                None => return Err(Problem::Column(quote(name), Unreadable::Twice)),
            }
        }
        match self.found.owned_array() {
            Some(array) => array.push(Json::from(row).into_child(budget)?),
            None => self.found = row.into(),
        }
        Ok(())
    }

    pub fn finish(self, changed: u64) -> Found {
        let value = match self.wanted {
            Wanted::Count => changed.cast_signed().into(),
            Wanted::First | Wanted::All => self.found.into(),
        };
        Found { value, bytes: self.budget.spent, may_have_written: false, last_write: None }
    }
}
