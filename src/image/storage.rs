//! The memory that an image's bytes lie in.

use std::borrow::Cow;
use std::sync::Arc;

use memmap2::Mmap;

pub(super) enum Storage {
    /// Shared with the thread that watches its lease, if it has one.
    Mapped(Arc<Mmap>),
    Bytes(Cow<'static, [u8]>),
}

impl Storage {
    pub fn bytes(&self) -> &[u8] {
        match self {
            Storage::Mapped(mapping) => mapping,
            Storage::Bytes(bytes) => bytes,
        }
    }
}
