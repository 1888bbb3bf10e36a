//! JSON objects, by a template where one fits.

use super::Parser;
use super::templates::{Path, Template};
use crate::value::nesting::Child;
use crate::value::{Allowance, Json, Object, OwnedObject, Str};

const MAX_TEMPLATE_FIELDS: usize = 64;
/// Making a template is wasted work where records differ. So one is made only once in this many
/// records that fit none, starting with the second record at a path.
const MISSES_PER_TEMPLATE: u8 = 8;

impl<'a, A: Allowance> Parser<'a, A> {
    #[inline(never)]
    pub(super) fn object(&mut self, path: Path) -> Option<Json> {
        self.open(Object::OVERHEAD)?;
        let object = if self.skip(b'}') {
            OwnedObject::with_capacity(0)
        } else if !path.is_in_array {
            self.fields(OwnedObject::default(), path, |_, _| {})?
        } else if let Some(template) = self.templates.at(path).0.take() {
            // The template is taken out while in use, since an inner object's path may have the
            // same hash.
            let (object, fits) = self.fields_by_template(&template, path)?;
            let (kept, misses) = self.templates.at(path);
            *misses = if fits { 1 } else { misses.wrapping_add(1) };
            *kept = Some(template).filter(|_| fits || *misses % MISSES_PER_TEMPLATE != 1);
            object
        } else {
            self.fields_for_template(path)?
        };
        self.depth -= 1;
        Some(object.into())
    }

    #[inline(always)]
    fn has_more_fields(&mut self) -> Option<bool> {
        self.goes_on(b'}', "expected `,` or `}`")
    }

    /// Adds the fields from here to the closing brace. `note` is called for each with the text
    /// before its value, and its key.
    #[inline(never)]
    fn fields(
        &mut self,
        mut object: OwnedObject,
        path: Path,
        mut note: impl FnMut(&'a str, &Str),
    ) -> Option<OwnedObject> {
        let mut start = self.at;
        loop {
            if self.peek() != Some(b'"') {
                return self.fail("a key must be a string");
            }
            let key = self.string()?;
            if !self.skip(b':') {
                return self.fail("expected `:`");
            }
            self.peek();
            note(&self.text[start..self.at], &key);
            let value = self.value(path.field(object.len()))?;
            self.charge(Object::FIELD_BYTES)?;
            object.insert(&key, Child(value));
            start = self.at;
            if !self.has_more_fields()? {
                return Some(object);
            }
        }
    }

    fn fields_for_template(&mut self, path: Path) -> Option<OwnedObject> {
        let misses = &mut self.templates.at(path).1;
        *misses = misses.wrapping_add(1);
        if *misses % MISSES_PER_TEMPLATE != 2 {
            return self.fields(OwnedObject::default(), path, |_, _| {});
        }
        let mut written = Vec::new();
        let object = self.fields(OwnedObject::default(), path, |spelling, key| {
            written.extend((written.len() <= MAX_TEMPLATE_FIELDS).then(|| (spelling, key.clone())));
        })?;
        // A repeated key makes the two counts differ.
        if written.len() == object.len() && written.len() <= MAX_TEMPLATE_FIELDS {
            let mut blank = object.copy(0);
            blank.clear_values();
            // Visiting the keys caches their sorted order, which the template's copies then share.
            let sorted = blank.try_for_each(self.allowance, |_, _, _| Ok(()));
            self.granted(sorted)?;
            let keys = written
                .iter()
                .filter_map(|(spelling, key)| Some((*spelling, blank.position(key)?)));
            let keys = keys.collect();
            self.templates.at(path).0 = Some(Box::new(Template { blank, keys }));
        }
        Some(object)
    }

    /// Parses an object's fields, and also returns whether they matched the template exactly.
    #[inline(always)]
    fn fields_by_template(
        &mut self,
        template: &Template<'a>,
        path: Path,
    ) -> Option<(OwnedObject, bool)> {
        let (mut object, mut count) = (template.blank.copy(0), 0);
        while let Some((spelling, slot)) = template.keys.get(count)
            && starts_with(&self.text.as_bytes()[self.at..], spelling.as_bytes())
        {
            self.at += spelling.len();
            object.set_slot(*slot, Child(self.value(path.field(count))?));
            count += 1;
        }
        self.charge(count * Object::FIELD_BYTES)?;
        let has_more = count == 0 || self.has_more_fields()?;
        if count < template.keys.len() {
            object = object.only_slots(template.keys[..count].iter().map(|(_, slot)| *slot));
        }
        let fits = count == template.keys.len() && !has_more;
        Some((if has_more { self.fields(object, path, |_, _| {})? } else { object }, fits))
    }
}

/// Most keys are compared in two loads, where a call of `memcmp` would cost more than they do.
#[inline(always)]
fn starts_with(text: &[u8], start: &[u8]) -> bool {
    fn ends_agree<const N: usize>(left: &[u8], right: &[u8]) -> bool {
        left.first_chunk::<N>() == right.first_chunk()
            && left.last_chunk::<N>() == right.last_chunk()
    }
    text.get(..start.len()).is_some_and(|text| match start.len() {
        4..8 => ends_agree::<4>(text, start),
        8..=16 => ends_agree::<8>(text, start),
        17..=32 => ends_agree::<16>(text, start),
        _ => text == start,
    })
}
