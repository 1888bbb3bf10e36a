//! Limits on the size of the compiler's input.

pub(super) const MAX_SOURCE_BYTES: u64 = 256 << 20;
/// Keeps every address and pool offset well inside 32 bits.
pub(super) const MAX_MODULE_BYTES: u64 = 1 << 30;
pub(super) const MAX_USE_DEPTH: usize = 256;
