//! Byte strings stored once each, in the layout of an image's pools.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use crate::image::format::Pool;

/// Entries are numbered in order of first use, so the hasher's seed never reaches the output.
pub(super) struct Interner {
    bytes: Vec<u8>,
    bounds: Vec<[u8; 4]>,
    /// Each entry's index and 32 bits of its hash, so that the table can grow without hashing
    /// again.
    table: HashTable<(u32, u32)>,
    hasher: DefaultHashBuilder,
}

impl Default for Interner {
    fn default() -> Interner {
        Interner {
            bytes: Vec::new(),
            bounds: vec![[0; 4]],
            table: HashTable::new(),
            hasher: DefaultHashBuilder::default(),
        }
    }
}

impl Interner {
    /// The index of the entry made of these parts.
    pub fn intern(&mut self, parts: &[&[u8]]) -> u32 {
        let start = self.bytes.len();
        parts.iter().for_each(|part| self.bytes.extend_from_slice(part));
        let entry = &self.bytes[start..];
        let hash = self.hasher.hash_one(entry) as u32;
        let same = |(index, other): &(u32, u32)| *other == hash && self.get(*index) == entry;
        if let Some(&(index, _)) = self.table.find(widen(hash), same) {
            self.bytes.truncate(start);
            return index;
        }
        let index = self.len();
        self.bounds.push((self.bytes.len() as u32).to_le_bytes());
        self.table.insert_unique(widen(hash), (index, hash), |(_, hash)| widen(*hash));
        index
    }

    pub fn len(&self) -> u32 {
        self.bounds.len() as u32 - 1
    }

    pub fn get(&self, index: u32) -> &[u8] {
        self.pool().get(index as usize).unwrap_or_default()
    }

    pub fn pool(&self) -> Pool<'_> {
        Pool { bytes: &self.bytes, bounds: self.bounds.as_flattened() }
    }
}

/// `HashTable` takes the bucket from a hash's low bits and a tag from its high bits, so both halves
/// get the 32 bits that we store.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}
