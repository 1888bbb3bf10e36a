//! Binary data.

use std::fmt;
use std::ops::Deref;

use super::counted::Owned;
use super::packed::{ByteBuffer, Packed};

/// Shared, immutable bytes. They dereference to `[u8]`, and display in hexadecimal.
///
/// ```
/// use flint::Value;
///
/// let value = Value::from(vec![0xCA_u8, 0xFE]);
/// assert_eq!(value.as_bytes(), Some(&[0xCA, 0xFE][..]));
/// assert_eq!(value.to_string(), "cafe");
/// ```
#[derive(Clone)]
#[repr(transparent)]
pub struct Bytes(pub(super) Packed);

impl Bytes {
    /// The memory that this many bytes hold.
    pub(crate) fn cost(length: usize) -> usize {
        const OVERHEAD: usize = 48;
        length.saturating_add(OVERHEAD)
    }

    /// The pieces joined, for a VM's own use. Unlike `From`, it does not publish them.
    pub(crate) fn local(pieces: &[&[u8]]) -> Bytes {
        let mut builder = BytesBuilder::with_capacity(pieces.iter().map(|it| it.len()).sum());
        pieces.iter().for_each(|piece| builder.push(piece));
        builder.finish()
    }

    /// See [`Value::publish`](super::Value::publish).
    pub(crate) fn publish(&self) -> &Bytes {
        self.buffer().publish_count();
        self
    }

    pub(super) fn buffer(&self) -> &ByteBuffer {
        self.0.heap().expect("bytes are always on the heap")
    }
}

/// Puts bytes together in the allocation that they will have.
pub(crate) struct BytesBuilder(Owned<(), u8>);

impl BytesBuilder {
    pub fn with_capacity(bytes: usize) -> BytesBuilder {
        BytesBuilder(Owned::with_capacity(bytes))
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.0.append_bytes(bytes);
    }

    /// The result is not published.
    pub fn finish(mut self) -> Bytes {
        self.0.shrink();
        Bytes(Packed::on_heap(self.0))
    }
}

/// Two lower-case digits for each byte.
pub(crate) fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xF]);
    digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect()
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.buffer().as_slice()
    }
}

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl PartialEq for Bytes {
    fn eq(&self, other: &Bytes) -> bool {
        **self == **other
    }
}

impl Eq for Bytes {}

impl From<&[u8]> for Bytes {
    fn from(bytes: &[u8]) -> Bytes {
        let copy = Bytes::local(&[bytes]);
        copy.publish();
        copy
    }
}

impl From<Vec<u8>> for Bytes {
    fn from(bytes: Vec<u8>) -> Bytes {
        Bytes::from(bytes.as_slice())
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.chunks(4096).try_for_each(|chunk| f.write_str(&hex(chunk)))
    }
}
