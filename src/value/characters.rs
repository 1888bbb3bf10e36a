//! Finds a character by its index in UTF-8 text, without walking from the start.
//!
//! Long text remembers three things. Its count of characters tells whether it is ASCII, where an
//! index is an offset. A cursor marks where the last slice ended, since the next is usually near.
//! For a far jump, breadcrumbs give the count of characters at every 128th byte.

use std::sync::atomic::Ordering::Relaxed;

use super::Str;
use super::counted::Owned;
use super::headers::{CharacterIndex, TextHeader};

const BYTES_PER_BREADCRUMB: usize = 128;
/// Walking over this many characters is as quick as a search of the breadcrumbs.
const NEAR: usize = 64;

/// The start of a character.
#[derive(Clone, Copy, Default)]
struct Position {
    index: usize,
    offset: usize,
}

fn starts_character(byte: u8) -> bool {
    byte.cast_signed() >= -0x40
}

impl Position {
    /// Walks to the character with this index, or to the end.
    #[inline(always)]
    fn walk_to(mut self, index: usize, bytes: &[u8]) -> Position {
        while self.index < index
            && let Some(&first) = bytes.get(self.offset)
        {
            self.offset += if first.is_ascii() { 1 } else { first.leading_ones() as usize };
            self.index += 1;
        }
        while self.index > index {
            self.offset -= 1;
            self.index -= usize::from(starts_character(bytes[self.offset]));
        }
        self
    }
}

/// Adds a breadcrumb for each whole block that has none.
fn extend(breadcrumbs: &mut Vec<usize>, bytes: &[u8]) {
    let mut count = breadcrumbs.last().copied().unwrap_or(0);
    let blocks = &bytes.as_chunks::<BYTES_PER_BREADCRUMB>().0[breadcrumbs.len()..];
    breadcrumbs.extend(blocks.iter().map(|block| {
        count +=
            usize::from(block.iter().map(|byte| u8::from(starts_character(*byte))).sum::<u8>());
        count
    }));
}

impl CharacterIndex {
    #[inline(always)]
    fn count(&self, text: &str) -> usize {
        if self.count.load(Relaxed) == 0 {
            std::hint::cold_path();
            self.count.store(text.chars().count(), Relaxed);
        }
        self.count.load(Relaxed)
    }

    #[inline(always)]
    fn cursor(&self) -> Position {
        let bits = self.cursor.load(Relaxed);
        Position { index: (bits >> 32) as usize, offset: bits as u32 as usize }
    }

    #[inline(always)]
    fn set_cursor(&self, Position { index, offset }: Position) {
        if let Ok(offset) = u32::try_from(offset) {
            self.cursor.store((index as u64) << 32 | u64::from(offset), Relaxed);
        }
    }

    #[inline(always)]
    fn seek(&self, known: Position, index: usize, bytes: &[u8]) -> Position {
        let near =
            if known.index.abs_diff(index) <= NEAR { known } else { self.before(index, bytes) };
        near.walk_to(index, bytes)
    }

    /// A position at most a block or two before a character.
    #[inline(never)]
    fn before(&self, index: usize, bytes: &[u8]) -> Position {
        if index <= BYTES_PER_BREADCRUMB {
            return Position::default();
        }
        let breadcrumbs = self.breadcrumbs.get_or_init(|| {
            let mut breadcrumbs = Box::default();
            extend(&mut breadcrumbs, bytes);
            breadcrumbs
        });
        let blocks = breadcrumbs.partition_point(|count| *count <= index);
        let boundary = blocks * BYTES_PER_BREADCRUMB;
        let straddling = bytes[boundary..].iter().take_while(|byte| !starts_character(**byte));
        Position {
            index: breadcrumbs[..blocks].last().copied().unwrap_or(0),
            offset: boundary + straddling.count(),
        }
    }

    /// Updates the count and the breadcrumbs after `tail` was appended, so that a program can
    /// append and index by turns in linear time.
    #[inline(always)]
    pub fn catch_up(text: &mut Owned<TextHeader, u8>, tail: &str) {
        #[inline(never)]
        fn count_tail(text: &mut Owned<TextHeader, u8>, tail: &str) {
            let index = &mut text.extra_mut().characters;
            *index.count.get_mut() += tail.chars().count();
            if let Some(mut breadcrumbs) = index.breadcrumbs.take() {
                extend(&mut breadcrumbs, text.as_slice());
                text.extra_mut().characters.breadcrumbs = breadcrumbs.into();
            }
        }
        if *text.extra_mut().characters.count.get_mut() != 0 {
            count_tail(text, tail);
        }
    }
}

impl Str {
    #[inline(always)]
    pub(crate) fn character_count(&self) -> usize {
        const HIGH_BITS: u128 = u128::from_ne_bytes([0x80; 16]);
        match self.as_long() {
            Some(long) => long.extra().characters.count(self),
            None if self.0.short_bits() & HIGH_BITS == 0 => self.len(),
            None => self.bytes().filter(|byte| starts_character(*byte)).count(),
        }
    }

    /// The code point at an index, or -1 outside the text.
    #[inline(always)]
    pub(crate) fn code_at(&self, index: i64) -> i64 {
        let character = self.characters(index, index.saturating_add(1)).chars().next();
        character.map_or(-1, |character| u32::from(character).into())
    }

    /// The characters from one index up to another. They are clamped, and swapped if reversed.
    #[inline(always)]
    pub(crate) fn characters(&self, from: i64, to: i64) -> &str {
        let (text, count) = (self.as_str(), self.character_count());
        let clamp = |index: i64| index.clamp(0, count as i64) as usize;
        let (first, end) = (clamp(from.min(to)), clamp(from.max(to)));
        if count == text.len() {
            return &text[first..end];
        }
        let bytes = text.as_bytes();
        let Some(long) = self.as_long() else {
            let first = Position::default().walk_to(first, bytes);
            return &text[first.offset..first.walk_to(end, bytes).offset];
        };
        let index = &long.extra().characters;
        let first = index.seek(index.cursor(), first, bytes);
        let end = index.seek(first, end, bytes);
        index.set_cursor(end);
        &text[first.offset..end.offset]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_order_of_slices_and_appends_finds_the_right_characters() {
        let (mut text, mut plain) = (Str::local(""), Vec::new());
        for step in 0..3000_usize {
            let tail = ["a", "é", "世界", "😀", "plain words", ""][step * step % 7 % 6];
            text.append(tail);
            plain.extend(tail.chars());
            let first = step * 7919 % (plain.len() + 1);
            for (first, length) in [(first, step % 300), (first.saturating_sub(3), 1)] {
                let end = plain.len().min(first + length);
                let found = text.characters((first + length) as i64, first as i64);
                assert_eq!(found, plain[first..end].iter().collect::<String>());
            }
            assert_eq!(text.character_count(), plain.len());
        }
    }
}
