//! The one rule for the bounds of a slice.

/// The items from one index up to another. They are clamped, and swapped if reversed.
pub(super) fn slice<T>(items: &[T], from: i64, to: i64) -> &[T] {
    let clamp = |index: i64| index.clamp(0, items.len() as i64) as usize;
    &items[clamp(from.min(to))..clamp(from.max(to))]
}
