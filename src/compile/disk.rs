//! A project's files on disk. This is the compiler's only I/O.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::MAX_SOURCE_BYTES;
use super::files::{Files, Inputs, ReadError};
use crate::image::open_regular;

pub(crate) const MANIFEST: &str = "flint.toml";

/// The texts that an editor holds, by their real paths. They take the place of those files.
pub(crate) type Unsaved = BTreeMap<PathBuf, Arc<str>>;

#[derive(Clone, Debug)]
pub(crate) struct Disk {
    /// Absolute, with no symbolic links.
    pub root: PathBuf,
    /// The file that the user named, which like the manifest is trusted wherever it links to.
    named: Option<String>,
    pub unsaved: Unsaved,
}

impl Disk {
    pub fn at(root: &Path) -> Disk {
        Disk { root: root.to_owned(), named: None, unsaved: Unsaved::new() }
    }

    /// The project around a file, and the file's path in it.
    pub fn around(file: &Path) -> io::Result<(Disk, String)> {
        let name = file.file_name().ok_or(io::ErrorKind::IsADirectory)?;
        let folder = file.parent().filter(|parent| !parent.as_os_str().is_empty());
        let folder = folder.unwrap_or(Path::new(".")).canonicalize()?;
        let root = nearest_project(&folder).unwrap_or(&folder).to_owned();
        let path = relative(&root, &folder.join(name)).map_err(io::Error::other)?;
        Ok((Disk { named: Some(path.clone()), ..Disk::at(&root) }, path))
    }

    /// Where on disk the inputs loaded so far are, or would be.
    pub fn paths_read(&self, inputs: &Inputs) -> Vec<PathBuf> {
        inputs.loaded().keys().map(|path| self.root.join(path)).collect()
    }
}

/// The nearest folder with a manifest, from `folder` upward.
pub(crate) fn nearest_project(folder: &Path) -> Option<&Path> {
    folder.ancestors().find(|folder| folder.join(MANIFEST).is_file())
}

fn relative(root: &Path, path: &Path) -> Result<String, ReadError> {
    let parts = path.strip_prefix(root).map_err(|_| ReadError::OutsideRoot)?.iter();
    let parts: Option<Vec<&str>> = parts.map(|part| part.to_str()).collect();
    Ok(parts.ok_or(ReadError::NameNotUtf8)?.join("/"))
}

impl Files for Disk {
    fn resolve(&self, path: &str) -> Result<String, ReadError> {
        if self.unsaved.contains_key(&self.root.join(path)) {
            return Ok(path.into());
        }
        match relative(&self.root, &self.root.join(path).canonicalize()?) {
            Err(ReadError::OutsideRoot)
                if path == MANIFEST || self.named.as_deref() == Some(path) =>
            {
                Ok(path.into())
            }
            resolved => resolved,
        }
    }

    fn read(&self, path: &str) -> Result<Vec<u8>, ReadError> {
        if let Some(text) = self.unsaved.get(&self.root.join(path)) {
            return Ok(text.as_bytes().to_vec());
        }
        let (file, length) = open_regular(&self.root.join(path))?;
        if length > MAX_SOURCE_BYTES {
            return Err(ReadError::TooLarge);
        }
        let mut bytes = Vec::with_capacity(length as usize);
        file.take(MAX_SOURCE_BYTES + 1).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}
