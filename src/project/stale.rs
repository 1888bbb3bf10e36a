//! Says how an image on disk differs from what a build would write now.

use std::collections::BTreeMap;

use crate::diagnostic::printable;
use crate::image::Image;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Difference {
    #[error("{} changed", printable(.0))]
    Changed(String),
    #[error("{} is new", printable(.0))]
    Added(String),
    #[error("{} is no longer part of it", printable(.0))]
    Removed(String),
    #[error("a setting in flint.toml changed")]
    Manifest,
    #[error("it differs in its line tables; was it built with `--strip`, and checked without?")]
    Stripped,
    #[error("the sources are the same, so the options or the compiler changed")]
    Other,
}

/// The hash of each input, by path.
fn inputs(image: &Image) -> BTreeMap<String, Vec<[u8; 32]>> {
    let sources = image.modules().iter().flat_map(|module| &module.files);
    let sources = sources.map(|file| (file.info.id.path.clone(), file.info.hash));
    let migrations = image.project().migrations.iter();
    let migrations = migrations.map(|file| {
        (format!("migrations/{}", file.file_name), blake3::hash(file.sql.as_bytes()).into())
    });
    let public = image
        .public_files()
        .iter()
        .map(|file| (format!("the public file {}", file.path), file.hash));
    let mut hashes = BTreeMap::<_, Vec<_>>::new();
    for (path, hash) in sources.chain(migrations).chain(public) {
        // Libraries from different projects can each have a file with one path.
        let versions = hashes.entry(path).or_default();
        if !versions.contains(&hash) {
            versions.push(hash);
        }
    }
    hashes
}

/// Empty only if the two are the same, byte for byte.
pub(crate) fn differences(old: &Image, new: &Image) -> Vec<Difference> {
    if old.as_bytes() == new.as_bytes() {
        return Vec::new();
    }
    let mut found = Vec::new();
    let mut old_inputs = inputs(old);
    for (path, hashes) in inputs(new) {
        match old_inputs.remove(&path) {
            None => found.push(Difference::Added(path)),
            Some(old_hashes) if old_hashes != hashes => found.push(Difference::Changed(path)),
            Some(_) => {}
        }
    }
    found.extend(old_inputs.into_keys().map(Difference::Removed));
    let [old_settings, new_settings] =
        [old, new].map(|it| (&it.project().name, it.project().limits, it.site()));
    if old_settings != new_settings {
        found.push(Difference::Manifest);
    }
    let has_lines = |image: &Image| {
        image.modules().iter().flat_map(|module| &module.files).any(|file| !file.lines.is_empty())
    };
    if found.is_empty() {
        found.push(if has_lines(old) == has_lines(new) {
            Difference::Other
        } else {
            Difference::Stripped
        });
    }
    found
}
