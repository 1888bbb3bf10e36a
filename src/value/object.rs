//! JSON objects, with their keys in byte order.

use std::collections::BTreeMap;

use super::nesting::{Child, Nesting};
use super::{Json, Str};

/// Up to this many fields, a sorted list is smaller and faster than a tree.
const FEW: usize = 16;

#[derive(Clone, Default)]
pub(crate) struct Object {
    fields: Fields,
    pub(super) nesting: Nesting,
}

#[derive(Clone)]
enum Fields {
    Few(Vec<(Str, Json)>),
    Many(BTreeMap<Str, Json>),
}

impl Default for Fields {
    fn default() -> Fields {
        Fields::Few(Vec::new())
    }
}

impl Object {
    pub const OVERHEAD: usize = 128;
    /// A key and a value, in tree nodes that may be half empty.
    pub const FIELD_BYTES: usize = 2 * size_of::<(Str, Json)>();

    #[inline]
    pub fn len(&self) -> usize {
        match &self.fields {
            Fields::Few(list) => list.len(),
            Fields::Many(tree) => tree.len(),
        }
    }

    /// The memory that the object holds, without what its keys and values point to.
    #[inline]
    pub fn own_bytes(&self) -> usize {
        Object::OVERHEAD + self.len() * Object::FIELD_BYTES
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Str, &Json)> {
        let (list, tree) = match &self.fields {
            Fields::Few(list) => (list.as_slice(), None),
            Fields::Many(tree) => (&[][..], Some(tree)),
        };
        list.iter().map(|(key, value)| (key, value)).chain(tree.into_iter().flatten())
    }

    #[inline]
    pub fn get(&self, key: &str) -> Option<&Json> {
        match &self.fields {
            Fields::Few(list) => search(list, key).ok().map(|at| &list[at].1),
            Fields::Many(tree) => tree.get(key),
        }
    }

    /// Like the other changes, returns how many other fields it had to look at.
    #[inline(always)]
    pub fn insert(&mut self, key: &Str, Child(value): Child) -> usize {
        // A key that goes last needs no search, and every object's first key does.
        if let Fields::Few(list) = &mut self.fields
            && list.len() < FEW
            && list.last().is_none_or(|(last, _)| last.as_bytes().first() < key.as_bytes().first())
        {
            self.nesting.add(&value);
            list.push((key.clone(), value));
            return 0;
        }
        self.insert_anywhere(key, value)
    }

    fn insert_anywhere(&mut self, key: &Str, value: Json) -> usize {
        self.nesting.add(&value);
        let old = match &mut self.fields {
            Fields::Many(tree) => tree.insert(key.clone(), value),
            Fields::Few(list) => match search(list, key) {
                Ok(at) => Some(std::mem::replace(&mut list[at].1, value)),
                Err(at) => {
                    list.insert(at, (key.clone(), value));
                    if list.len() > FEW {
                        self.fields = Fields::Many(list.drain(..).collect());
                    }
                    None
                }
            },
        };
        old.map_or(0, |old| self.forget(&old))
    }

    /// Sets each of `other`'s fields. They already sit in an object, so they are shallow enough.
    pub fn merge(&mut self, other: &Object) -> usize {
        other.iter().map(|(key, value)| self.insert(key, Child(value.clone()))).sum()
    }

    pub fn remove(&mut self, key: &str) -> usize {
        let old = match &mut self.fields {
            Fields::Few(list) => search(list, key).ok().map(|at| list.remove(at).1),
            Fields::Many(tree) => tree.remove(key),
        };
        old.map_or(0, |old| self.forget(&old))
    }

    fn forget(&mut self, old: &Json) -> usize {
        if !self.nesting.remove(old) {
            return 0;
        }
        self.nesting = Nesting::of(self.len(), self.iter().map(|(_, value)| value));
        self.len()
    }
}

/// The key's position, or else where it would go.
#[inline]
fn search(list: &[(Str, Json)], key: &str) -> Result<usize, usize> {
    for (at, (other, _)) in list.iter().enumerate() {
        // Most keys differ in their first byte or are the same literal; neither needs `memcmp`.
        let order = match other.as_bytes().first().cmp(&key.as_bytes().first()) {
            std::cmp::Ordering::Equal if std::ptr::eq(other.as_str(), key) => return Ok(at),
            std::cmp::Ordering::Equal => other.as_str().cmp(key),
            order => order,
        };
        if order.is_ge() {
            return if order.is_eq() { Ok(at) } else { Err(at) };
        }
    }
    Err(list.len())
}
