//! Templates for the records of a JSON document.
//!
//! Large documents are mostly arrays of similar records. So we keep one record as a template for
//! the next at the same path. As long as a record spells its keys exactly as the template does,
//! there is no key to make, look up or sort: each value goes to its slot in a copy of the template.

use crate::value::OwnedObject;

const TEMPLATE_COUNT: usize = 64;

/// A hash of the path from the root to a value. All items of an array have the same path.
#[derive(Clone, Copy)]
pub(super) struct Path {
    hash: u8,
    pub is_in_array: bool,
}

impl Path {
    pub const ROOT: Path = Path { hash: 0, is_in_array: false };

    pub fn item(self) -> Path {
        Path { is_in_array: true, ..self.field(usize::MAX / 3) }
    }

    pub fn field(self, position: usize) -> Path {
        Path {
            hash: self.hash.wrapping_mul(37).wrapping_add(position as u8).wrapping_add(1),
            ..self
        }
    }
}

pub(super) struct Template<'a> {
    /// An object with the keys, whose values are `null`.
    pub blank: OwnedObject,
    /// For each field, in the order of the text: the exact text before its value (the key, with the
    /// punctuation and white space around it), and its slot in `blank`.
    pub keys: Vec<(&'a str, usize)>,
}

/// For each hash of a path, its template and a count of the records that did not fit.
#[derive(Default)]
pub(super) struct Templates<'a>(Vec<(Option<Box<Template<'a>>>, u8)>);

impl<'a> Templates<'a> {
    pub fn at(&mut self, path: Path) -> &mut (Option<Box<Template<'a>>>, u8) {
        if self.0.is_empty() {
            self.0.resize_with(TEMPLATE_COUNT, Default::default);
        }
        &mut self.0[usize::from(path.hash) % TEMPLATE_COUNT]
    }
}
