//! The build cache: one file for each image, named by a hash of all that went into it.
//!
//! An entry is the image, its warnings as JSON, their length, and a keyed hash called the seal. It
//! is written by rename, so builds need no lock. An entry that fails any check is a miss.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::{Target, warnings};
use crate::compile::{Build, CompileError, Input};
use crate::image::format::HEADER_BYTES;
use crate::image::{Image, Mode, is_temporary_name, open_regular, replace_file};

pub(crate) const DEFAULT_MAX_BYTES: u64 = 1 << 30;
/// Storing an entry lists the whole folder, so the count of entries is capped to keep that quick.
const MAX_ENTRIES: usize = 4096;
const EXTENSION: &str = "flint-cache";
/// A temporary file this old was left by a build that was killed.
const ABANDONED_AFTER: Duration = Duration::from_secs(3600);

pub(crate) type Key = blake3::Hash;

impl Target {
    /// A hash of the compiler, the options, and every input's path and decoded text.
    ///
    /// This reads the inputs, and a later compile gets those same contents.
    pub fn key(&self) -> Result<Key, CompileError> {
        self.plan.load_all(&self.inputs);
        let mut hasher = blake3::Hasher::new();
        let mut add = |field: &[u8]| {
            hasher.update(&(field.len() as u64).to_le_bytes()).update(field);
        };
        add(env!("FLINT_BUILD_ID").as_bytes());
        // The `Debug` text is stable within one build of the compiler, and includes any option that
        // is added later.
        add(format!("{:?}", (&self.plan, Vec::from_iter(self.warnings()))).as_bytes());
        for asset in &self.assets {
            [asset.source.as_bytes(), asset.hash.as_bytes()].into_iter().for_each(&mut add);
        }
        for (path, input) in self.inputs.loaded() {
            let (resolved, hash) = match &input {
                Ok(Input::Source(source)) => (&source.path, source.hash),
                Ok(Input::Library(library)) => (&library.path, library.image.content_hash()),
                // Compiling gives a better error, which points at the `use` of the unreadable file.
                Err(error) => {
                    return Err(self.compile().err().unwrap_or_else(|| error.at(&path).into()));
                }
            };
            [path.as_bytes(), resolved.as_bytes(), hash.as_bytes()].into_iter().for_each(&mut add);
        }
        Ok(hasher.finalize())
    }
}

pub(crate) struct Cache {
    pub folder: PathBuf,
    pub max_bytes: u64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    pub entries: usize,
    pub bytes: u64,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("the image is larger than the cache's size cap")]
    TooLarge,
    #[error(transparent)]
    Io(#[from] io::Error),
}

struct Entry {
    path: PathBuf,
    bytes: u64,
    last_used: SystemTime,
}

/// Ties the warnings to the key and, through the checksum in its header, to the image.
fn seal(key: Key, image: &[u8], warnings: &[u8]) -> [u8; 32] {
    let header = &image[..HEADER_BYTES.min(image.len())];
    blake3::Hasher::new_keyed(key.as_bytes()).update(header).update(warnings).finalize().into()
}

impl Cache {
    /// Flint's part of the user's cache folder, if the environment names one.
    pub fn default_folder() -> Option<PathBuf> {
        let variable =
            |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        let below_home = if cfg!(target_os = "macos") { "Library/Caches" } else { ".cache" };
        let folder = variable(if cfg!(windows) { "LOCALAPPDATA" } else { "XDG_CACHE_HOME" });
        Some(folder.or_else(|| Some(variable("HOME")?.join(below_home)))?.join("flint"))
    }

    fn path(&self, key: Key) -> PathBuf {
        self.folder.join(format!("{key}.{EXTENSION}"))
    }

    pub fn load(&self, key: Key) -> Option<Build> {
        let (mut file, length) = open_regular(&self.path(key)).ok()?;
        let mut bytes = Vec::new();
        bytes
            .try_reserve_exact(usize::try_from(length).ok().filter(|_| length <= self.max_bytes)?)
            .ok()?;
        file.read_to_end(&mut bytes).ok()?;

        let (rest, stored_seal) = bytes.split_last_chunk()?;
        let (rest, warning_bytes) = rest.split_last_chunk()?;
        let (image, warnings) =
            rest.split_at(rest.len().checked_sub(u32::from_le_bytes(*warning_bytes) as usize)?);
        if seal(key, image, warnings) != *stored_seal {
            return None;
        }
        let warnings = warnings::decode(warnings)?;
        bytes.truncate(image.len());
        Some(Build { image: Image::from_bytes(bytes).ok()?, warnings, inputs: Vec::new() })
    }

    /// Marks an entry as recently used. File times decide only the order of eviction, never a hit.
    pub fn touch(&self, key: Key) {
        let _ = File::open(self.path(key)).and_then(|file| file.set_modified(SystemTime::now()));
    }

    pub fn store(&self, key: Key, build: &Build) -> Result<(), StoreError> {
        let image = build.image.as_bytes();
        let warnings = warnings::encode(&build.warnings).map_err(io::Error::from)?;
        let parts = [
            image,
            &warnings,
            &(warnings.len() as u32).to_le_bytes(),
            &seal(key, image, &warnings),
        ];
        if parts.iter().map(|part| part.len() as u64).sum::<u64>() > self.max_bytes {
            return Err(StoreError::TooLarge);
        }
        fs::create_dir_all(&self.folder)?;
        let path = self.path(key);
        // `replace_file` would write through a link or a pipe with this name, so that is removed
        // first.
        if path.symlink_metadata().is_ok_and(|old| !old.is_file()) {
            fs::remove_file(&path)?;
        }
        replace_file(&path, &parts, Mode::Plain)?;
        self.prune(self.max_bytes)?;
        Ok(())
    }

    pub fn usage(&self) -> io::Result<Usage> {
        let entries = self.files_named(is_entry_name)?;
        Ok(Usage { entries: entries.len(), bytes: entries.iter().map(|entry| entry.bytes).sum() })
    }

    /// Removes the entries that were used longest ago, until the rest fit. Returns what went.
    pub fn prune(&self, max_bytes: u64) -> io::Result<Usage> {
        for draft in self.files_named(is_temporary_name)? {
            if draft.last_used.elapsed().is_ok_and(|age| age > ABANDONED_AFTER) {
                remove(&draft.path)?;
            }
        }
        let mut entries = self.files_named(is_entry_name)?;
        entries.sort_by_key(|entry| std::cmp::Reverse(entry.last_used));
        let (mut seen_bytes, mut removed) = (0, Usage::default());
        for (position, entry) in entries.iter().enumerate() {
            seen_bytes += entry.bytes.max(1);
            if seen_bytes > max_bytes || position >= MAX_ENTRIES {
                remove(&entry.path)?;
                removed =
                    Usage { entries: removed.entries + 1, bytes: removed.bytes + entry.bytes };
            }
        }
        Ok(removed)
    }

    fn files_named(&self, is_ours: fn(&str) -> bool) -> io::Result<Vec<Entry>> {
        let listing = match fs::read_dir(&self.folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            listing => listing?,
        };
        let ours = listing.flatten().filter(|file| file.file_name().to_str().is_some_and(is_ours));
        let entry = |file: fs::DirEntry| {
            let metadata = file.metadata().ok().filter(fs::Metadata::is_file)?;
            Some(Entry {
                path: file.path(),
                bytes: metadata.len(),
                last_used: metadata.modified().ok()?,
            })
        };
        Ok(ours.filter_map(entry).collect())
    }
}

fn is_entry_name(name: &str) -> bool {
    name.split_once('.')
        .is_some_and(|(key, extension)| extension == EXTENSION && Key::from_hex(key).is_ok())
}

/// Removes a file. It is no error if another build has removed it already.
fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path)
        .or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
