//! The two-word representation of strings, bytes and JSON.
//!
//! | Kind | Head, from its first byte | Tail |
//! |---|---|---|
//! | `null`, `false`, `true` | The kind | 0 |
//! | A number | The kind | Its bits |
//! | Text of up to 15 bytes | The kind plus the length, then seven bytes | Eight more, padded with 0 |
//! | Longer text, bytes, an array, an object | The kind | The address of a [`Counted`] |
//!
//! Two short texts are equal only if both words are. Short text is on the heap only where it needs
//! an address (see `Str::with_identity`), and never as a key.

#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ptr;

use super::counted::{Count, Counted, Owned};
use super::headers::{Nesting, ObjectHeader, TextHeader};

/// The values of a head's first byte.
pub(crate) mod kind {
    pub const NULL: u8 = 0;
    pub const FALSE: u8 = 1;
    pub const TRUE: u8 = 2;
    pub const INT: u8 = 3;
    /// An integer above `i64::MAX`, which only parsing makes.
    pub const LARGE: u8 = 4;
    /// Always finite.
    pub const FLOAT: u8 = 5;
    /// Set in the kind of all text. In short text, the four bits below it are the length.
    pub const TEXT: u8 = 0x10;
    /// A bit that says that the tail is an address.
    pub const COUNTED: u8 = 0x80;
    pub const LONG_TEXT: u8 = COUNTED | TEXT;
    pub const BYTES: u8 = COUNTED | 1;
    /// The containers are the highest kinds.
    pub const ARRAY: u8 = 0xA0;
    pub const OBJECT: u8 = 0xC0;
}

/// The most bytes of text that need no allocation.
pub(crate) const SHORT_TEXT_BYTES: usize = 15;

#[repr(C)]
pub(super) struct Packed {
    /// Little-endian, so that short text lies in order.
    head: u64,
    tail: u64,
}

// These contain each other, so they are declared together. Each has its methods in its own file.

/// A JSON value, at most 128 levels deep. Objects keep their keys in byte order.
///
/// It implements serde's `Serialize`, and `Display` writes it as compact JSON.
///
/// ```
/// use flint::Json;
///
/// let user: Json = r#"{"name": "Ada", "ids": [7]}"#.parse()?;
/// assert_eq!(user.get("name").and_then(Json::as_str), Some("Ada"));
/// assert_eq!(Json::array([user])?.to_string(), r#"[{"ids":[7],"name":"Ada"}]"#);
/// # Ok::<(), flint::JsonError>(())
/// ```
#[derive(Clone)]
#[repr(transparent)]
pub struct Json(pub(super) Packed);

/// Shared, immutable text. It dereferences to `str`.
#[derive(Clone)]
#[repr(transparent)]
pub struct Str(pub(super) Packed);

/// Text that does not fit in a value's own words.
pub(super) type LongText = Counted<TextHeader, u8>;

pub(super) type ByteBuffer = Counted<(), u8>;

pub(crate) type Array = Counted<Nesting, Json>;
pub(crate) type OwnedArray = Owned<Nesting, Json>;
pub(crate) type Object = Counted<ObjectHeader, Field>;
pub(crate) type OwnedObject = Owned<ObjectHeader, Field>;

#[derive(Clone, Default)]
#[repr(C)]
pub(crate) struct Field {
    /// A string, or `null` in a table's vacant slot.
    pub(super) key: Json,
    pub(super) value: Json,
}

/// What a tail can be the address of.
pub(super) trait OnHeap {
    const KIND: u8;
}

impl OnHeap for LongText {
    const KIND: u8 = kind::LONG_TEXT;
}

impl OnHeap for ByteBuffer {
    const KIND: u8 = kind::BYTES;
}

impl OnHeap for Array {
    const KIND: u8 = kind::ARRAY;
}

impl OnHeap for Object {
    const KIND: u8 = kind::OBJECT;
}

impl Packed {
    pub const NULL: Packed = Packed::scalar(kind::NULL, 0);

    /// For `null`, a bool or a number.
    #[inline(always)]
    pub const fn scalar(kind: u8, bits: u64) -> Packed {
        assert!(kind < kind::TEXT);
        Packed { head: (kind as u64).to_le(), tail: bits }
    }

    /// Packs text into the two words, or returns `None` if it is too long.
    #[inline(always)]
    pub fn short_text(text: &str) -> Option<Packed> {
        // Loads that overlap read any length without a loop, and never go through a buffer.
        let (bytes, length) = (text.as_bytes(), text.len());
        let (front, tail) = match length {
            0 => (0, 0),
            1..4 => {
                let at = |index: usize| u64::from(bytes[index]) << (8 * index);
                (at(0) | at(length / 2) | at(length - 1), 0)
            }
            4..8 => {
                let [first, last] = [bytes.first_chunk()?, bytes.last_chunk()?]
                    .map(|chunk| u64::from(u32::from_le_bytes(*chunk)));
                (first | last << (8 * (length - 4)), 0)
            }
            8..=SHORT_TEXT_BYTES => {
                let [first, last] =
                    [bytes.first_chunk()?, bytes.last_chunk()?].map(|it| u64::from_le_bytes(*it));
                (first, last >> (8 * (SHORT_TEXT_BYTES - length)))
            }
            _ => return None,
        };
        let head = front << 8 | u64::from(kind::TEXT) | length as u64;
        Some(Packed { head: head.to_le(), tail: tail.to_le() })
    }

    /// An int in decimal, if that is short.
    #[inline(always)]
    pub fn short_decimal(int: i64) -> Option<Packed> {
        let (text, length) = super::digits::decimal(int)?;
        Some(Packed::from_short_bits(text << 8 | u128::from(kind::TEXT) | length as u128))
    }

    #[inline(always)]
    fn from_short_bits(bits: u128) -> Packed {
        Packed { head: (bits as u64).to_le(), tail: ((bits >> 64) as u64).to_le() }
    }

    /// Two short texts as one, if that is short too.
    #[inline(always)]
    pub fn short_concat(&self, other: &Packed) -> Option<Packed> {
        let (length, added) = (self.short_length()?, other.short_length()?);
        if length + added > SHORT_TEXT_BYTES {
            return None;
        }
        let bits =
            (self.short_bits() + added as u128) | (other.short_bits() & !0xFF) << (8 * length);
        Some(Packed::from_short_bits(bits))
    }

    #[inline(always)]
    pub fn on_heap<Extra, Item>(vector: Owned<Extra, Item>) -> Packed
    where
        Counted<Extra, Item>: OnHeap,
    {
        let head = u64::from(<Counted<Extra, Item>>::KIND).to_le();
        Packed { head, tail: vector.into_address() }
    }

    #[inline(always)]
    pub fn kind(&self) -> u8 {
        u64::from_le(self.head) as u8
    }

    #[inline(always)]
    pub fn words(&self) -> [u64; 2] {
        [self.head, self.tail]
    }

    #[inline(always)]
    pub fn tail(&self) -> u64 {
        self.tail
    }

    /// Whether the two are the same scalar, the same short text or the same allocation.
    #[inline(always)]
    pub fn is_same(&self, other: &Packed) -> bool {
        self.head == other.head && self.tail == other.tail
    }

    #[inline(always)]
    pub fn is_counted(&self) -> bool {
        self.kind() & kind::COUNTED != 0
    }

    #[inline(always)]
    pub fn short_length(&self) -> Option<usize> {
        Some(usize::from(self.kind() ^ kind::TEXT)).filter(|length| *length <= SHORT_TEXT_BYTES)
    }

    /// Short text as one little-endian number, whose lowest byte is the kind.
    #[inline(always)]
    pub fn short_bits(&self) -> u128 {
        u128::from(u64::from_le(self.tail)) << 64 | u128::from(u64::from_le(self.head))
    }

    /// Short text as two little-endian words, each with how many of its bytes count.
    #[inline(always)]
    pub fn short_pieces(&self) -> Option<[(u64, usize); 2]> {
        let length = self.short_length()?;
        let in_head = length.min(7);
        Some([(u64::from_le(self.head) >> 8, in_head), (u64::from_le(self.tail), length - in_head)])
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8; 16] {
        // SAFETY: two words without padding are sixteen bytes.
        unsafe { &*ptr::from_ref(self).cast() }
    }

    /// The text, if this is any.
    #[inline(always)]
    pub fn text(&self) -> Option<&str> {
        let bytes = match self.heap::<LongText>() {
            Some(long) => long.as_slice(),
            None => &self.bytes()[1..][..self.short_length()?],
        };
        // SAFETY: text is only ever put together from whole `str`s.
        Some(unsafe { str::from_utf8_unchecked(bytes) })
    }

    #[inline(always)]
    pub fn heap<T: OnHeap>(&self) -> Option<&T> {
        // SAFETY: under this kind the tail is a `T`, which is transparent over its address.
        (self.kind() == T::KIND).then(|| unsafe { &*ptr::from_ref(&self.tail).cast() })
    }

    #[inline(always)]
    pub fn heap_mut<T: OnHeap>(&mut self) -> Option<&mut T> {
        // SAFETY: as in `heap`.
        (self.kind() == T::KIND).then(|| unsafe { &mut *ptr::from_mut(&mut self.tail).cast() })
    }

    #[inline(always)]
    fn count(&self) -> Option<&Count> {
        // SAFETY: every `Counted` starts with its count, and this reference keeps it alive.
        self.is_counted().then(|| unsafe { &*ptr::with_exposed_provenance(self.tail as usize) })
    }

    #[inline(always)]
    pub fn is_quick_to_drop(&self) -> bool {
        self.count().is_none_or(Count::has_other_local_holders)
    }

    /// Releases this value's reference and leaves `null`, unless that would free memory or change
    /// an atomic count. Returns whether it did.
    #[inline(always)]
    pub fn release_quickly(&mut self) -> bool {
        let is_done = self.count().is_none_or(Count::release_quickly);
        if is_done {
            self.head = 0;
        }
        is_done
    }
}

impl Clone for Packed {
    #[inline(always)]
    fn clone(&self) -> Packed {
        let copy = Packed { head: self.head, tail: self.tail };
        if let Some(count) = copy.count() {
            count.retain();
        }
        copy
    }
}

impl Drop for Packed {
    #[inline(always)]
    fn drop(&mut self) {
        if self.count().is_some_and(|count| !count.release_quickly()) {
            release(self.head, self.tail);
        }
    }
}

/// Takes the words one by one, so that its caller need not put them in memory.
#[inline(never)]
fn release(head: u64, tail: u64) {
    fn drop_as<T: OnHeap>(packed: &mut Packed) -> Option<()> {
        // SAFETY: the reference is ours to give up, and is not used again.
        packed.heap_mut::<T>().map(|vector| unsafe { ptr::drop_in_place(vector) })
    }
    let packed = &mut *ManuallyDrop::new(Packed { head, tail });
    drop_as::<Array>(packed)
        .or_else(|| drop_as::<Object>(packed))
        .or_else(|| drop_as::<LongText>(packed))
        .or_else(|| drop_as::<ByteBuffer>(packed));
}

impl Json {
    /// The string, if this is one.
    #[inline(always)]
    pub(crate) fn as_text(&self) -> Option<&Str> {
        // SAFETY: both types are transparent over a `Packed`, and a `Str` is one that holds text.
        (self.0.kind() & kind::TEXT != 0).then(|| unsafe { &*ptr::from_ref(self).cast() })
    }
}

impl Str {
    /// The same text as a JSON string.
    #[inline(always)]
    pub(super) fn as_json(&self) -> &Json {
        // SAFETY: both types are transparent over a `Packed`.
        unsafe { &*ptr::from_ref(self).cast() }
    }
}
