//! What each kind of allocation keeps in front of its items.

use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

/// An upper bound on how deep a container is. `nesting` keeps it up to date.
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
    /// First, where an array has it too.
    pub(super) nesting: Nesting,
    /// How many of a table's slots are in use.
    pub(super) occupied: u32,
    /// A table's slots in the order of their keys, from when that was seen until a key comes or goes.
    /// Copies share it. The vector keeps this a single pointer.
    #[allow(clippy::rc_buffer)]
    pub(super) order: OnceLock<Arc<Vec<u32>>>,
}

/// What long text remembers once somebody has asked for it.
#[derive(Default)]
pub(crate) struct Remembered {
    /// 0 until then.
    pub(super) hash: AtomicU64,
    pub(super) characters: CharacterIndex,
}

/// `characters` tells how these are used.
#[derive(Default)]
pub(super) struct CharacterIndex {
    /// 0 until it is needed.
    pub(super) count: AtomicUsize,
    /// A position in one word, so that threads never see half of one.
    pub(super) cursor: AtomicU64,
    /// Boxed to keep the header small, as few strings ever need it.
    #[allow(clippy::box_collection)]
    pub(super) breadcrumbs: OnceLock<Box<Vec<usize>>>,
}
