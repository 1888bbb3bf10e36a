//! Warnings as the build cache stores them. The public types stay free of serde.

use std::ops::Range;

use crate::diagnostic::{Diagnostic, Excerpt, Location};

type StoredPlace = (String, Option<u32>, Option<u32>, Option<(String, Range<usize>, bool)>);
type Stored = (String, StoredPlace, Option<String>, Option<StoredPlace>);

pub(super) fn encode(warnings: &[Diagnostic]) -> serde_json::Result<Vec<u8>> {
    let place = |Location { file, line, column, excerpt }| {
        (file, line, column, excerpt.map(|it: Excerpt| (it.text, it.marked, it.lacks_start)))
    };
    let store = |Diagnostic { message, location, hint, related, .. }| -> Stored {
        (message, place(location), hint, Option::map(related, place))
    };
    serde_json::to_vec(&warnings.iter().cloned().map(store).collect::<Vec<_>>())
}

pub(super) fn decode(bytes: &[u8]) -> Option<Vec<Diagnostic>> {
    let place = |(file, line, column, excerpt): StoredPlace| {
        let excerpt =
            excerpt.map(|(text, marked, lacks_start)| Excerpt { text, marked, lacks_start });
        Location { file, line, column, excerpt }
    };
    let restore = |(message, location, hint, related): Stored| {
        let (location, related) = (place(location), related.map(place));
        Diagnostic { hint, related, ..Diagnostic::error(message, location).into_warning() }
    };
    Some(serde_json::from_slice::<Vec<Stored>>(bytes).ok()?.into_iter().map(restore).collect())
}
