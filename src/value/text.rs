//! Strings.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;

use super::counted::Owned;
use super::hash;
use super::headers::{CharacterIndex, TextHeader};
use super::packed::{LongText, Packed, SHORT_TEXT_BYTES, Str};

impl Str {
    /// What long text costs beyond its bytes.
    pub(crate) const OVERHEAD: usize = 64;

    /// The text.
    #[inline(always)]
    pub fn as_str(&self) -> &str {
        self.0.text().unwrap_or_default()
    }

    /// The memory that text of this many bytes holds.
    #[inline(always)]
    pub(crate) fn cost(length: usize) -> usize {
        if length <= SHORT_TEXT_BYTES { 0 } else { length.saturating_add(Str::OVERHEAD) }
    }

    /// A copy of some text for a VM's own use. Unlike `From`, it does not publish it.
    #[inline(always)]
    pub(crate) fn local(text: &str) -> Str {
        Packed::short_text(text).map_or_else(|| Str::joined(text, ""), Str)
    }

    /// A copy that [`Str::is_same`] can tell from equal text. It is on the heap however short.
    pub(crate) fn with_identity(text: &str) -> Str {
        let mut bytes = Owned::<TextHeader, u8>::with_capacity(text.len());
        bytes.append_bytes(text.as_bytes());
        Str(Packed::on_heap(bytes))
    }

    /// The inline form of short text that [`Str::with_identity`] put on the heap, or `None` for any
    /// other text. Short keys are compared by their words, so they must be inline.
    #[inline(always)]
    pub(super) fn as_short_key(&self) -> Option<Str> {
        self.as_long().and_then(|_| Packed::short_text(self)).map(Str)
    }

    /// An int's digits. They are not published.
    #[inline(always)]
    pub(crate) fn from_int(int: i64) -> Str {
        Packed::short_decimal(int).map_or_else(|| Str::local(itoa::Buffer::new().format(int)), Str)
    }

    #[inline(never)]
    fn joined(front: &str, back: &str) -> Str {
        let mut builder = TextBuilder::with_capacity(front.len() + back.len());
        builder.push(front);
        builder.push(back);
        builder.finish()
    }

    #[inline(always)]
    pub(super) fn as_long(&self) -> Option<&LongText> {
        self.0.heap()
    }

    /// The two words of a value with this text, if they hold all of it.
    pub(crate) fn short_words(text: &str) -> Option<[u64; 2]> {
        Packed::short_text(text).map(|packed| packed.words())
    }

    #[inline(always)]
    pub(crate) fn is_short(&self) -> bool {
        !self.0.is_counted()
    }

    #[inline(always)]
    pub(crate) fn concat(&self, tail: &Str) -> Str {
        self.0.short_concat(&tail.0).map_or_else(|| Str::joined(self, tail), Str)
    }

    /// Whether [`Str::append`] would leave the text where it is.
    #[inline(always)]
    pub(crate) fn grows_in_place(&self) -> bool {
        self.as_long().is_some_and(LongText::is_unique)
    }

    /// The bytes that appending `extra` more would newly occupy.
    #[inline(always)]
    pub(crate) fn append_cost(&self, extra: usize) -> usize {
        if self.grows_in_place() { extra } else { Str::cost(self.len() + extra) }
    }

    /// Appends in place if nobody else holds the string, and to a copy otherwise.
    #[inline(always)]
    pub(crate) fn append(&mut self, tail: &str) {
        self.append_with(tail, |text| text.append_bytes(tail.as_bytes()));
    }

    /// As [`Str::append`]. Short text is then copied without a call.
    #[inline(always)]
    pub(crate) fn append_text(&mut self, tail: &Str) {
        self.append_with(tail, |text| append_text(text, tail));
    }

    #[inline(always)]
    fn append_with(&mut self, tail: &str, append: impl FnOnce(&mut Owned<TextHeader, u8>)) {
        let Some(text) = self.0.heap_mut().and_then(LongText::owned) else {
            return *self = Str::joined(self, tail);
        };
        append(text);
        *text.extra_mut().hash.get_mut() = 0;
        CharacterIndex::catch_up(text, tail);
    }

    /// Inserts at a byte offset. This takes as long as copying what comes after it, if nobody else
    /// holds the string.
    pub(crate) fn insert(&mut self, at: usize, piece: &str) {
        assert!(self.is_char_boundary(at));
        let Some(text) = self.0.heap_mut().and_then(LongText::owned) else {
            return *self = Str::joined(&self[..at], &[piece, &self[at..]].concat());
        };
        text.append_bytes(piece.as_bytes());
        text.as_mut_slice()[at..].rotate_right(piece.len());
        *text.extra_mut() = TextHeader::default();
    }

    /// Whether the two are one allocation, or the same short text.
    #[inline(always)]
    pub(crate) fn is_same(&self, other: &Str) -> bool {
        self.0.is_same(&other.0)
    }

    #[inline(always)]
    pub(super) fn key_hash(&self) -> u64 {
        let Some(long) = self.as_long() else { return hash::of_words(self.0.words()) };
        match long.extra().hash.load(Relaxed) {
            0 => {
                let hash = hash::of_bytes(long.as_slice());
                long.extra().hash.store(hash, Relaxed);
                hash
            }
            known => known,
        }
    }

    /// See [`Value::publish`](super::Value::publish).
    #[inline]
    pub(crate) fn publish(&self) -> &Str {
        if let Some(long) = self.as_long() {
            long.publish_count();
        }
        self
    }
}

#[inline(always)]
fn append_text(bytes: &mut Owned<TextHeader, u8>, text: &Str) {
    match text.0.short_pieces() {
        Some(pieces) => bytes.append_words(pieces),
        None => bytes.append_bytes(text.as_bytes()),
    }
}

/// Puts text together in the allocation that the finished string will have.
pub(crate) struct TextBuilder(Owned<TextHeader, u8>);

impl TextBuilder {
    #[inline]
    pub fn with_capacity(bytes: usize) -> TextBuilder {
        TextBuilder(Owned::with_capacity(bytes))
    }

    /// A builder for `Str`s that total this many bytes. Short text is copied as whole words, so
    /// this leaves room for the last piece's padding.
    #[inline]
    pub fn for_texts(bytes: usize) -> TextBuilder {
        TextBuilder::with_capacity(bytes.saturating_add(size_of::<Str>()))
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.as_slice().len()
    }

    #[inline(always)]
    pub fn push(&mut self, text: &str) {
        self.0.append_bytes(text.as_bytes());
    }

    #[inline(always)]
    pub fn push_text(&mut self, text: &Str) {
        append_text(&mut self.0, text);
    }

    /// Pushes a short text between two constants of at most eight bytes.
    #[inline(always)]
    pub(super) fn push_between(&mut self, before: &'static str, short: &Str, after: &'static str) {
        let word = |text: &str| {
            let mut bytes = [0; 8];
            bytes[..text.len()].copy_from_slice(text.as_bytes());
            (u64::from_le_bytes(bytes), text.len())
        };
        let [front, back] = short.0.short_pieces().unwrap_or_default();
        self.0.append_words([word(before), front, back, word(after)]);
    }

    /// The result is not published.
    #[inline]
    pub fn finish(mut self) -> Str {
        if self.len() > SHORT_TEXT_BYTES {
            self.0.shrink();
        }
        let long = Str(Packed::on_heap(self.0));
        Packed::short_text(&long).map_or(long, Str)
    }
}

impl fmt::Write for TextBuilder {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text);
        Ok(())
    }
}

impl Default for Str {
    fn default() -> Str {
        Str::local("")
    }
}

impl PartialEq for Str {
    #[inline(always)]
    fn eq(&self, other: &Str) -> bool {
        self.is_same(other) || !(self.is_short() && other.is_short()) && **self == **other
    }
}

impl Eq for Str {}

impl Ord for Str {
    #[inline(always)]
    fn cmp(&self, other: &Str) -> Ordering {
        // Most texts differ within their first seven bytes, which are compared as one number.
        let start = |text: &Str| match text.as_long() {
            Some(long) => {
                long.as_slice().first_chunk().map(|bytes| u64::from_be_bytes(*bytes) >> 8)
            }
            None => Some(((text.0.short_bits() as u64) >> 8).swap_bytes() >> 8),
        };
        let by_start = start(self).zip(start(other)).map(|(left, right)| left.cmp(&right));
        by_start.unwrap_or(Ordering::Equal).then_with(|| {
            if self.is_short() && other.is_short() {
                // With the first byte highest and the length lowest, these sort as the texts do.
                let rank = |text: &Str| text.0.short_bits().swap_bytes().rotate_left(8);
                return rank(self).cmp(&rank(other));
            }
            self.as_str().cmp(other)
        })
    }
}

impl PartialOrd for Str {
    #[inline(always)]
    fn partial_cmp(&self, other: &Str) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Str {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_str().hash(state);
    }
}

impl Deref for Str {
    type Target = str;

    #[inline(always)]
    fn deref(&self) -> &str {
        self.as_str()
    }
}

impl AsRef<str> for Str {
    fn as_ref(&self) -> &str {
        self
    }
}

impl Borrow<str> for Str {
    fn borrow(&self) -> &str {
        self
    }
}

impl From<String> for Str {
    #[inline]
    fn from(text: String) -> Str {
        Str::from(text.as_str())
    }
}

impl From<&str> for Str {
    #[inline]
    fn from(text: &str) -> Str {
        let copy = Str::local(text);
        copy.publish();
        copy
    }
}

impl fmt::Display for Str {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl fmt::Debug for Str {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn samples() -> impl Iterator<Item = String> + Clone {
        let starts = ["abcdefghijklmnopqr", "\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0", "aé世😀bé世😀"];
        starts.into_iter().flat_map(|text| text.char_indices().map(|(at, _)| text[..at].to_owned()))
    }

    #[test]
    fn short_and_long_text_join_and_compare_as_str_does() {
        for (left, right) in samples().flat_map(|a| samples().map(move |b| (a.clone(), b))) {
            let (mut a, b) = (Str::local(&left), Str::local(&right));
            assert_eq!((a.cmp(&b), a == b), (left.cmp(&right), left == right));
            let marked = Str::with_identity(&left);
            assert_eq!((marked.cmp(&b), marked == b), (left.cmp(&right), left == right));
            let (whole, joined) = (Str::local(&format!("{left}{right}")), a.concat(&b));
            assert_eq!(whole.as_str(), format!("{left}{right}"));
            a.key_hash();
            a.append_text(&b);
            assert!(joined == whole && a == whole && a.key_hash() == whole.key_hash());
        }
    }
}
