//! What each kind of allocation keeps in front of its items.

use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

/// An upper bound on how deep a container is. `nesting.rs` keeps it up to date.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Nesting {
    /// No child has more levels than this.
    pub(super) deepest: AtomicU8,
    /// Whether some child has exactly that many.
    pub(super) is_exact: AtomicBool,
}

#[derive(Default)]
#[repr(C)]
pub(crate) struct ObjectHeader {
    /// This comes first, so that machine code finds it at the same offset in arrays and objects.
    pub(super) nesting: Nesting,
    /// How many of a table's slots are in use.
    pub(super) occupied: u32,
    /// A table's slots in the order of their keys, cached until a key is added or removed. Copies
    /// of the object share it. `Arc<Vec<_>>` is one word, where `Arc<[_]>` would be two.
    #[allow(clippy::rc_buffer)]
    pub(super) order: OnceLock<Arc<Vec<u32>>>,
}

/// What long text caches. Each part is computed when it is first needed.
#[derive(Default)]
pub(crate) struct TextHeader {
    /// 0 until it is computed.
    pub(super) hash: AtomicU64,
    pub(super) characters: CharacterIndex,
}

/// Finds characters by their index. `characters.rs` explains the fields.
#[derive(Default)]
pub(super) struct CharacterIndex {
    /// 0 until it is needed.
    pub(super) count: AtomicUsize,
    /// A character's index and its byte offset, in one word so that no thread sees half an update.
    pub(super) cursor: AtomicU64,
    /// Boxed to keep the header small, as few strings ever need it.
    #[allow(clippy::box_collection)]
    pub(super) breadcrumbs: OnceLock<Box<Vec<usize>>>,
}
