//! A project's public files, on their way into its image.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use hashbrown::HashSet;
use unicode_normalization::UnicodeNormalization;

use super::discover::{Discovery, Reach};
use crate::compile::{CompileError, Disk, Files, ReadError};
use crate::diagnostic::{Diagnostic, Location};
use crate::image::PublicFile;
use crate::units::Size;

/// A server holds all public files in memory, so their total size is limited.
const MAX_TOTAL_BYTES: u64 = 1 << 30;
/// What fits in one packet anyway is not worth compressing.
const MIN_COMPRESSED_BYTES: usize = 256;
/// This much of a file is compressed as a trial, to skip files that are compressed already.
const SAMPLE_BYTES: usize = 16 << 10;

pub(super) struct Asset {
    /// From the project's root.
    pub source: String,
    /// From the public folder.
    path: String,
    content: Vec<u8>,
    pub hash: blake3::Hash,
}

pub(super) fn read(
    disk: &Disk,
    discovery: &mut Discovery,
    folder: &str,
) -> Result<Vec<Asset>, CompileError> {
    let mut total = 0;
    let read_one = |source: String| {
        let content = disk.resolve(&source).and_then(|real| disk.read(&real));
        let content = content.map_err(|error: ReadError| error.at(&source))?;
        total += content.len() as u64;
        if total > MAX_TOTAL_BYTES {
            let message =
                format!("the public files take more than {} together", Size(MAX_TOTAL_BYTES));
            return Err(Diagnostic::error(message, Location::new(source, None)).into());
        }
        let (path, hash) = (source[folder.len() + 1..].to_owned(), blake3::hash(&content));
        Ok(Asset { source, path, content, hash })
    };
    let mut sources = discovery.search(disk, folder, &[""], Reach::EveryName)?;
    sources.retain(|source| !source.rsplit('/').next().is_some_and(is_litter));
    let mut assets = sources.into_iter().map(read_one).collect::<Result<Vec<_>, CompileError>>()?;
    compose_accents(&mut assets);
    Ok(assets)
}

/// What editors and Windows leave beside a file. Serving a backup would give away its contents.
fn is_litter(name: &str) -> bool {
    name.ends_with('~')
        || name.starts_with("~$")
        || name.starts_with('#') && name.ends_with('#')
        || name.ends_with(":Zone.Identifier")
        || ["Thumbs.db", "desktop.ini"].iter().any(|it| it.eq_ignore_ascii_case(name))
}

/// macOS may store the `é` in a file's name as a letter and an accent, but a link to the file is
/// typed with one character. If both spellings exist as files, each keeps its own.
fn compose_accents(assets: &mut [Asset]) {
    let mut taken: HashSet<String> = assets.iter().map(|asset| asset.path.clone()).collect();
    for asset in assets.iter_mut().filter(|asset| !asset.path.is_ascii()) {
        let composed: String = asset.path.nfc().collect();
        if taken.insert(composed.clone()) {
            asset.path = composed;
        }
    }
    assets.sort_by(|one, other| one.path.cmp(&other.path));
}

impl Asset {
    /// The gzipped content, or an empty vector unless that saves a tenth.
    pub fn gzip(&self) -> Vec<u8> {
        let compress = |bytes: &[u8]| {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
            let compressed = encoder.write_all(bytes).and_then(|()| encoder.finish()).ok();
            compressed.filter(|it| {
                bytes.len() >= MIN_COMPRESSED_BYTES && it.len() <= bytes.len() / 10 * 9
            })
        };
        let is_promising = self.content.get(..SAMPLE_BYTES).is_none_or(|it| compress(it).is_some());
        is_promising.then(|| compress(&self.content)).flatten().unwrap_or_default()
    }

    pub fn stored<'a>(&'a self, gzip: &'a [u8]) -> PublicFile<'a> {
        PublicFile { path: self.path.clone(), hash: self.hash.into(), content: &self.content, gzip }
    }
}
