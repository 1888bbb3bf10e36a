//! A project's files on disk. This is the compiler's only I/O.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::files::{Files, Inputs, ReadError};
use super::limits::MAX_SOURCE_BYTES;
use crate::image::open_regular;

pub(crate) const MANIFEST: &str = "flint.toml";

/// The texts that an editor holds, by their real paths. They take the place of those files.
pub(crate) type Unsaved = BTreeMap<PathBuf, Arc<str>>;

/// Where a symbolic link may lead.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Links {
    /// Only to places inside the project, so that building a stranger's project cannot copy the
    /// user's other files into its image.
    InsideRoot,
    Anywhere,
}

impl Links {
    /// The absolute path of a folder, from which to look for the project around it.
    pub fn locate(self, folder: &Path) -> io::Result<PathBuf> {
        let real = folder.canonicalize()?;
        if self == Links::InsideRoot {
            return Ok(real);
        }
        // A linked folder belongs to the project that has the link, and not to the one it leads to.
        let mut written = PathBuf::new();
        for part in std::path::absolute(folder)?.components() {
            written.push(part);
            if part == Component::ParentDir {
                written = written.canonicalize()?;
            }
        }
        let Some(root) = nearest_project(&written) else { return Ok(real) };
        Ok(root
            .canonicalize()?
            .components()
            .chain(written.components().skip(root.iter().count()))
            .collect())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Disk {
    /// Absolute, with no symbolic links.
    pub root: PathBuf,
    pub unsaved: Unsaved,
    /// The file that the user named. Like the manifest, it may be a link to anywhere.
    named: Option<String>,
    links: Links,
}

impl Disk {
    pub fn at(root: &Path, links: Links) -> Disk {
        Disk { root: root.to_owned(), unsaved: Unsaved::new(), named: None, links }
    }

    /// The project around a file, and the file's path in it.
    pub fn around(file: &Path, links: Links) -> io::Result<(Disk, String)> {
        let name = file.file_name().ok_or(io::ErrorKind::IsADirectory)?;
        let folder = file.parent().filter(|parent| !parent.as_os_str().is_empty());
        let folder = links.locate(folder.unwrap_or(Path::new(".")))?;
        let root = nearest_project(&folder).unwrap_or(&folder).to_owned();
        let path = relative(&root, &folder.join(name)).map_err(io::Error::other)?;
        Ok((Disk { named: Some(path.clone()), ..Disk::at(&root, links) }, path))
    }

    /// Where on disk the inputs loaded so far are, or would be.
    pub fn paths_read(&self, inputs: &Inputs) -> Vec<PathBuf> {
        inputs.loaded().keys().map(|path| self.root.join(path)).collect()
    }

    /// Bazel and Nix build in a tree of links that mirrors the real project. This returns a file's
    /// path in the real project, which is found by following the link of the manifest or the named
    /// file.
    ///
    /// A file with two names is thus linked once, and the image is the same as the real project's.
    fn name_in_original(&self, real: &Path) -> Option<String> {
        let mut anchors = [Some(MANIFEST), self.named.as_deref()].into_iter().flatten();
        let anchor = anchors.find_map(|name| self.root.join(name).canonicalize().ok())?;
        let path = relative(anchor.parent()?, real).ok()?;
        let mirrored = self.root.join(&path).canonicalize().ok()?;
        (mirrored == real || mirrored.is_dir() && real.is_dir()).then_some(path)
    }
}

/// The nearest folder with a manifest, from `folder` upward.
pub(crate) fn nearest_project(folder: &Path) -> Option<&Path> {
    folder.ancestors().find(|folder| folder.join(MANIFEST).is_file())
}

fn relative(root: &Path, path: &Path) -> Result<String, ReadError> {
    let parts = path.strip_prefix(root).map_err(|_| ReadError::LinkLeavesRoot)?.iter();
    let parts: Option<Vec<&str>> = parts.map(|part| part.to_str()).collect();
    Ok(parts.ok_or(ReadError::NameNotUtf8)?.join("/"))
}

impl Files for Disk {
    fn resolve(&self, path: &str) -> Result<String, ReadError> {
        if self.unsaved.contains_key(&self.root.join(path)) {
            return Ok(path.into());
        }
        let real = self.root.join(path).canonicalize()?;
        let is_trusted = path == MANIFEST || self.named.as_deref() == Some(path);
        match relative(&self.root, &real) {
            Err(ReadError::LinkLeavesRoot) if self.links == Links::Anywhere => {
                Ok(self.name_in_original(&real).unwrap_or_else(|| path.into()))
            }
            Err(ReadError::LinkLeavesRoot) if is_trusted => Ok(path.into()),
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
