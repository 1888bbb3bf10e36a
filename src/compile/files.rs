//! The compiler's view of its inputs. Each is read once, so a build sees one version of it.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use super::limits::MAX_SOURCE_BYTES;
use crate::diagnostic::{Diagnostic, Location, clip, printable};
use crate::image::{Image, LoadError};
use crate::syntax::{self, DecodeError};
use crate::units::Size;

/// Where files come from. Paths are relative to the project's root, with `/` between parts.
pub(crate) trait Files: Send + Sync {
    /// The file's canonical path, so that a file with two names is linked once.
    fn resolve(&self, path: &str) -> Result<String, ReadError>;

    /// Reads a resolved path.
    fn read(&self, path: &str) -> Result<Vec<u8>, ReadError>;
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("no such file")]
    Missing,
    #[error("the path leaves the project's root")]
    OutsideRoot,
    #[error("a symbolic link leads out of the project's root")]
    LinkLeavesRoot,
    #[error("the file is larger than the limit of {}", Size(MAX_SOURCE_BYTES))]
    TooLarge,
    #[error("its name is not UTF-8")]
    NameNotUtf8,
    #[error("it is an image, and a source file is needed")]
    NotSource,
    #[error("it holds {0} modules; build a library from a single file")]
    SeveralModules(usize),
    #[error(transparent)]
    Encoding(#[from] DecodeError),
    #[error(transparent)]
    Image(#[from] LoadError),
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> ReadError {
        match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => ReadError::Missing,
            _ => ReadError::Io(error),
        }
    }
}

impl ReadError {
    /// A diagnostic that points at the file itself, for when there is no `use` line to point at.
    pub fn at(&self, path: &str) -> Diagnostic {
        let line = match self {
            ReadError::Encoding(error) => Some(error.line),
            _ => None,
        };
        Diagnostic::error(
            format_args!("cannot read {}: {self}", printable(&clip(path, 200))),
            Location::new(path, line),
        )
        .with_hint(self.hint())
    }

    pub fn hint(&self) -> Option<String> {
        matches!(self, ReadError::LinkLeavesRoot).then(|| "allow that with `--follow-links`".into())
    }
}

pub(crate) struct Source {
    pub path: String,
    pub text: String,
    pub hash: blake3::Hash,
}

pub(crate) struct Library {
    pub path: String,
    pub image: Image,
}

#[derive(Clone)]
pub(crate) enum Input {
    Source(Arc<Source>),
    Library(Arc<Library>),
}

pub(crate) type ReadOutcome = Result<Input, Arc<ReadError>>;

/// Remembers every answer, so the compiler sees just what the build cache hashed.
pub(crate) struct Inputs {
    files: Box<dyn Files>,
    /// By path as it was asked for, and by resolved path.
    loaded: Mutex<BTreeMap<String, ReadOutcome>>,
}

impl Inputs {
    pub fn new(files: impl Files + 'static) -> Inputs {
        Inputs { files: Box::new(files), loaded: Mutex::default() }
    }

    /// Loads a path as it is written in `use`.
    pub fn load(&self, written: &str) -> ReadOutcome {
        let path = normalize(written)?;
        let mut loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(input) = loaded.get(&path) {
            return input.clone();
        }
        let input = self.files.resolve(&path).map_err(Arc::new).and_then(|resolved| {
            let entry = loaded.entry(resolved);
            entry.or_insert_with_key(|path| self.read(path).map_err(Arc::new)).clone()
        });
        loaded.insert(path, input.clone());
        input
    }

    pub fn load_source(&self, path: &str) -> Result<Arc<Source>, Arc<ReadError>> {
        match self.load(path)? {
            Input::Source(source) => Ok(source),
            Input::Library(_) => Err(ReadError::NotSource.into()),
        }
    }

    /// Every path asked for so far, in order, with what was found there.
    pub fn loaded(&self) -> BTreeMap<String, ReadOutcome> {
        self.loaded.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn read(&self, path: &str) -> Result<Input, ReadError> {
        if path.ends_with(".flintbc") {
            return Err(LoadError::OldBytecode.into());
        }
        let bytes = self.files.read(path)?;
        let path = path.to_owned();
        if path.ends_with(".flb") || bytes.starts_with(&crate::image::format::MAGIC) {
            let image = Image::from_bytes(bytes)?;
            return match image.modules().len() {
                1 => Ok(Input::Library(Arc::new(Library { path, image }))),
                count => Err(ReadError::SeveralModules(count)),
            };
        }
        if bytes.len() as u64 > MAX_SOURCE_BYTES {
            return Err(ReadError::TooLarge);
        }
        let text = syntax::decode(bytes)?;
        let hash = blake3::hash(text.as_bytes());
        Ok(Input::Source(Arc::new(Source { path, text, hash })))
    }
}

/// Removes `.` and `..`, and turns `\` into `/`.
pub(crate) fn normalize(path: &str) -> Result<String, ReadError> {
    let has_drive =
        matches!(path.as_bytes(), [letter, b':', b'/' | b'\\', ..] if letter.is_ascii_alphabetic());
    if has_drive || path.starts_with(['/', '\\']) {
        return Err(ReadError::OutsideRoot);
    }
    let mut parts = Vec::new();
    for part in path.split(['/', '\\']) {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop().ok_or(ReadError::OutsideRoot)?),
            _ => parts.push(part),
        }
    }
    Ok(parts.join("/"))
}

/// Files that a host holds in memory.
impl Files for BTreeMap<String, Vec<u8>> {
    fn resolve(&self, path: &str) -> Result<String, ReadError> {
        Ok(path.to_owned())
    }

    fn read(&self, path: &str) -> Result<Vec<u8>, ReadError> {
        self.get(path).cloned().ok_or(ReadError::Missing)
    }
}
