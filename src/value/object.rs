//! JSON objects.
//!
//! A small object is a list of fields, sorted by key. Most keys lie in the list itself, so finding
//! one compares a few words and follows no pointer. Beyond [`MAX_LISTED`] fields, the same vector
//! is a hash table with linear probing, whose keys are sorted only when they are visited in order.

use std::mem;
use std::sync::Arc;

use super::headers::{Nesting, ObjectHeader};
use super::nesting::Child;
use super::packed::{Field, Object, OwnedObject};
use super::{Allowance, Json, Str};

const MAX_LISTED: usize = 16;

impl Field {
    #[inline(always)]
    pub(super) fn has_short_key(&self, key: &Str) -> bool {
        self.key.0.is_same(&key.0)
    }
}

/// Where a key is, or else where it would go.
type Search = Result<usize, usize>;

/// How many slots a table needs for this many fields to fill at most three quarters of it.
fn slots_for(fields: usize) -> usize {
    let slots = (fields * 4).div_ceil(3).next_power_of_two();
    assert!(u32::try_from(slots).is_ok(), "an object has too many fields");
    slots
}

impl Object {
    pub const MAX_LISTED: usize = MAX_LISTED;
    pub const OVERHEAD: usize = 128;
    /// A key and a value, and a share of the vacant slots.
    pub const FIELD_BYTES: usize = 48;

    /// The memory that an object holds, without what its keys and values point to.
    #[inline]
    pub fn cost(fields: usize) -> usize {
        Object::OVERHEAD + fields * Object::FIELD_BYTES
    }

    #[inline(always)]
    fn is_table(&self) -> bool {
        self.as_slice().len() > MAX_LISTED
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        if self.is_table() { self.extra().occupied as usize } else { self.as_slice().len() }
    }

    /// The fields, unless they are in a table.
    #[inline(always)]
    pub(super) fn list(&self) -> Option<&[Field]> {
        Some(self.as_slice()).filter(|_| !self.is_table())
    }

    /// The slot that has this key.
    #[inline(always)]
    pub fn position(&self, key: &Str) -> Option<usize> {
        let short = key.as_short_key();
        let key = short.as_ref().unwrap_or(key);
        match self.list() {
            None => self.probe(key).ok(),
            Some(list) if key.is_short() => list.iter().position(|field| field.has_short_key(key)),
            Some(list) => list.iter().position(|field| field.key.as_text() == Some(key)),
        }
    }

    #[inline(always)]
    fn probe(&self, key: &Str) -> Search {
        let (slots, hash) = (self.as_slice(), key.key_hash());
        let mask = slots.len() - 1;
        let mut at = hash as usize & mask;
        loop {
            let Some(other) = slots[at].key.as_text() else { return Err(at) };
            let may_be_equal = || !key.is_short() && !other.is_short() && other.key_hash() == hash;
            if other.is_same(key) || may_be_equal() && other == key {
                return Ok(at);
            }
            at = (at + 1) & mask;
        }
    }

    #[inline(always)]
    pub fn get(&self, key: &Str) -> Option<&Json> {
        self.as_slice().get(self.position(key)?).map(|field| &field.value)
    }

    /// The fields in storage order. No program may see that order, which hints at the hash's
    /// secrets.
    #[inline]
    pub fn unordered(&self) -> impl Iterator<Item = (&Str, &Json)> {
        self.as_slice().iter().filter_map(|field| Some((field.key.as_text()?, &field.value)))
    }

    /// Visits the fields in the byte order of their keys.
    #[inline]
    pub fn try_for_each<'a, A: Allowance>(
        &'a self,
        allowance: &mut A,
        mut visit: impl FnMut(&mut A, &'a Str, &'a Json) -> Result<(), A::Refusal>,
    ) -> Result<(), A::Refusal> {
        if !self.is_table() {
            return self.unordered().try_for_each(|(key, value)| visit(allowance, key, value));
        }
        let mut visit = |allowance: &mut A, slot: u32| {
            let Field { key, value } = &self.as_slice()[slot as usize];
            key.as_text().map_or(Ok(()), |key| visit(allowance, key, value))
        };
        if let Some(order) = self.extra().order.get() {
            return order.iter().try_for_each(|slot| visit(allowance, *slot));
        }
        let mut keys = Vec::with_capacity(self.len());
        keys.extend(
            self.as_slice()
                .iter()
                .zip(0..)
                .filter_map(|(it, slot)| Some((it.key.as_text()?, slot))),
        );
        visit_sorted(&mut keys, allowance, &mut visit)?;
        self.extra().order.get_or_init(|| Arc::new(keys.iter().map(|(_, slot)| *slot).collect()));
        Ok(())
    }

    /// The bytes of its keys, which is the most that sorting them compares in one round.
    pub fn key_bytes(&self) -> usize {
        self.unordered().map(|(key, _)| key.len()).sum()
    }

    /// A copy that shares the keys and values, with room for `extra` more in a list.
    #[inline(never)]
    pub fn copy(&self, extra: usize) -> OwnedObject {
        let slots = self.as_slice().len();
        let mut copy = OwnedObject::with_capacity((slots + extra).min(MAX_LISTED).max(slots));
        let ObjectHeader { nesting, occupied, order } = self.extra();
        *copy.extra_mut() =
            ObjectHeader { nesting: nesting.copy(), occupied: *occupied, order: order.clone() };
        copy.append_clones(self.as_slice());
        copy
    }
}

/// Visits the keys in order. A large sort is split in halves around the median, so that the
/// deadline is checked between them, and a visitor that stops early does not pay for the whole
/// sort.
fn visit_sorted<A: Allowance>(
    keys: &mut [(&Str, u32)],
    allowance: &mut A,
    visit: &mut impl FnMut(&mut A, u32) -> Result<(), A::Refusal>,
) -> Result<(), A::Refusal> {
    const BYTES_SORTED_AT_ONCE: usize = 64 << 10;
    let bytes = keys.iter().map(|(key, _)| Object::FIELD_BYTES + key.len()).sum();
    allowance.work(bytes)?;
    if bytes <= BYTES_SORTED_AT_ONCE || keys.len() == 1 {
        keys.sort_unstable_by_key(|(key, _)| *key);
        return keys.iter().try_for_each(|(_, slot)| visit(allowance, *slot));
    }
    let middle = keys.len() / 2;
    keys.select_nth_unstable_by_key(middle, |(key, _)| *key);
    let (lower, upper) = keys.split_at_mut(middle);
    visit_sorted(lower, allowance, visit)?;
    visit_sorted(upper, allowance, visit)
}

impl OwnedObject {
    #[inline(always)]
    fn admit(&mut self, value: Json) -> Json {
        self.extra_mut().nesting.admit(&value);
        if self.is_published() { value.published() } else { value }
    }

    #[inline(always)]
    pub fn insert(&mut self, key: &Str, value: Child) {
        if let Err(value) = self.replace(key, value) {
            self.add(key.clone(), value);
        }
    }

    /// Gives the value back if the object has no such key.
    #[inline(always)]
    pub fn replace(&mut self, key: &Str, value: Child) -> Result<(), Child> {
        let Some(at) = self.position(key) else { return Err(value) };
        let value = self.admit(value.0);
        drop(mem::replace(&mut self.as_mut_slice()[at].value, value));
        Ok(())
    }

    /// Adds a key that the object does not have.
    #[inline(always)]
    pub fn add(&mut self, key: Str, Child(value): Child) {
        let key = key.as_short_key().unwrap_or(key);
        let field = Field { key: self.admit(key.into()), value: self.admit(value) };
        self.make_room(self.len() + 1);
        self.place(field);
    }

    /// There must be room, and no field with this key.
    #[inline(always)]
    fn place(&mut self, field: Field) {
        let Some(key) = field.key.as_text() else { return };
        if self.is_table() {
            let (Ok(at) | Err(at)) = self.probe(key);
            self.as_mut_slice()[at] = field;
            self.extra_mut().occupied += 1;
            self.extra_mut().order.take();
            return;
        }
        let (list, mut at) = (self.as_slice(), self.as_slice().len());
        while at > 0 && list[at - 1].key.as_text().is_some_and(|earlier| earlier > key) {
            at -= 1;
        }
        self.insert_at(at, field);
    }

    /// Gives a value to a slot whose value is `null`.
    #[inline(always)]
    pub fn set_slot(&mut self, slot: usize, Child(value): Child) {
        let (header, fields) = self.parts_mut();
        header.nesting.admit(&value);
        mem::forget(mem::replace(&mut fields[slot].value, value));
    }

    pub(super) fn clear_values(&mut self) {
        self.extra_mut().nesting = Nesting::default();
        self.as_mut_slice().iter_mut().for_each(|field| field.value = Json::NULL);
    }

    /// An object with just the fields in these slots.
    pub(super) fn only_slots(mut self, slots: impl Iterator<Item = usize>) -> OwnedObject {
        let mut kept = OwnedObject::default();
        for Field { key, value } in slots.map(|slot| mem::take(&mut self.as_mut_slice()[slot])) {
            key.as_text().inspect(|key| kept.add((*key).clone(), Child(value)));
        }
        kept
    }

    #[inline(always)]
    fn make_room(&mut self, fields: usize) {
        if fields > MAX_LISTED && fields * 4 > self.as_slice().len() * 3 {
            self.rebuild(fields);
        }
    }

    /// Gives memory back, so that a field never takes much more than it is counted as.
    #[inline]
    fn fit(&mut self) {
        if !self.is_table() {
            self.shrink();
        } else if self.len() * 4 < self.as_slice().len() {
            self.rebuild(self.len());
        }
    }

    /// Moves the fields to a list or a table that suits this many.
    #[inline(never)]
    fn rebuild(&mut self, fields: usize) {
        let slots = if fields > MAX_LISTED { slots_for(fields) } else { 0 };
        let mut new = OwnedObject::with_capacity(slots.max(fields));
        (0..slots).for_each(|_| new.append(Field::default()));
        new.extra_mut().nesting = self.extra().nesting.copy();
        if self.is_published() {
            new.publish_count();
        }
        self.as_mut_slice().iter_mut().for_each(|field| new.place(mem::take(field)));
        *self = new;
    }

    /// Sets each of `other`'s fields. They already sit in an object, so they are shallow enough.
    pub fn merge(&mut self, other: &Object) {
        // Keys that come in a larger table's order would crowd into one end of a small one.
        self.make_room(self.len() + other.len());
        other.unordered().for_each(|(key, value)| self.insert(key, Child(value.clone())));
        self.fit();
    }

    pub fn remove(&mut self, key: &Str) {
        let Some(at) = self.position(key) else { return };
        self.extra_mut().nesting.forget();
        if self.is_table() {
            self.vacate(at);
        } else {
            self.as_mut_slice()[at..].rotate_left(1);
            self.take_last();
        }
        self.fit();
    }

    /// Empties a table's slot. A probe stops at a vacant slot, so the later keys that the hole
    /// would make unreachable are shifted back into it.
    fn vacate(&mut self, mut hole: usize) {
        self.extra_mut().occupied -= 1;
        self.extra_mut().order.take();
        let slots = self.as_mut_slice();
        let mask = slots.len() - 1;
        slots[hole] = Field::default();
        let mut at = (hole + 1) & mask;
        while let Some(key) = slots[at].key.as_text() {
            let travelled = at.wrapping_sub(key.key_hash() as usize) & mask;
            if travelled >= at.wrapping_sub(hole) & mask {
                slots.swap(hole, at);
                hole = at;
            }
            at = (at + 1) & mask;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn an_object_agrees_with_a_tree_as_it_grows_and_shrinks() {
        let (mut object, mut tree) = (OwnedObject::default(), BTreeMap::new());
        for step in 0..12_000_i64 {
            let number = step * 7919 % 1500;
            let key = format!("{number:0width$}", width = number as usize % 20);
            if step / 3000 % 2 == 0 && step % 5 != 0 {
                object.insert(&Str::local(&key), Child(step.into()));
                tree.insert(key, step);
            } else {
                object.remove(&Str::local(&key));
                tree.remove(&key);
            }
            assert_eq!(object.len(), tree.len());
            assert!(object.capacity() <= 4 * tree.len().max(1), "{step}");
            if step % 100 == 0 {
                let json = Json::from(object.copy(0));
                let fields = json.fields().unwrap().map(|(key, it)| (key, it.as_int().unwrap()));
                assert!(fields.eq(tree.iter().map(|(key, step)| (key.as_str(), *step))));
                assert!(tree.keys().all(|key| json.get(key).is_some()));
            }
        }
    }

    /// Keys that differ only in a few bits are what defeats a weak hash.
    #[test]
    fn keys_of_one_pattern_spread_over_the_table() {
        let patterns: [fn(usize) -> String; 4] = [
            |number| number.to_string(),
            |number| format!("{number:015}"),
            |number| format!("{number:<7}{number:<8}"),
            |number| (0..15).map(|bit| ["Aa", "BB"][number >> bit & 1]).collect(),
        ];
        for pattern in patterns {
            let mut object = OwnedObject::default();
            (0..24_000).for_each(|it| object.insert(&Str::local(&pattern(it)), Child(Json::NULL)));
            let mask = object.as_slice().len() - 1;
            let travelled =
                |key: &Str| object.probe(key).unwrap().wrapping_sub(key.key_hash() as usize) & mask;
            let total: usize = object.unordered().map(|(key, _)| travelled(key)).sum();
            assert!(total < 3 * object.len(), "{total} steps");
        }
    }
}
