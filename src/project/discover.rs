//! Finds the files in a project's folders, in an order that does not depend on the file system.

use std::io;
use std::path::{Path, PathBuf};

use crate::compile::{CompileError, ReadError};
use crate::syntax::page;

/// Bounds the walk where symbolic links form a loop that the system does not notice.
const MAX_DEPTH: usize = 32;

pub(super) const ROUTE_ENDINGS: &[&str] = &[".fl"];
/// The second is found so that it can be refused, and is not passed over in silence.
pub(super) const MIGRATION_ENDINGS: &[&str] = &[".sql", ".SQL"];

/// Where RFC 8615 has sites keep such files as `security.txt`.
const WELL_KNOWN: &str = ".well-known";

fn is_hidden(name: &str) -> bool {
    name.starts_with('.')
}

/// Whether a search could find this file, or files in this folder.
pub(crate) fn is_discoverable(path: &Path, is_public: bool) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    is_public && name == WELL_KNOWN
        || !is_hidden(&name) && (is_public || is_source_name(&name) || path.is_dir())
}

pub(super) fn is_source_name(name: &str) -> bool {
    ROUTE_ENDINGS
        .iter()
        .chain(page::ENDINGS)
        .chain(MIGRATION_ENDINGS)
        .any(|ending| name.ends_with(ending))
}

/// The sources and pages at any depth below a folder. Links are not followed, since they may lead
/// to another's files.
pub(crate) fn code_below(folder: &Path) -> Result<Vec<PathBuf>, CompileError> {
    let (mut files, mut pending) = (Vec::new(), vec![folder.to_owned()]);
    while let Some(folder) = pending.pop() {
        let unreadable = |error: io::Error| ReadError::from(error).at(&folder.to_string_lossy());
        for entry in folder.read_dir().map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            let (name, kind) = (entry.file_name(), entry.file_type().map_err(unreadable)?);
            let name = name.to_string_lossy();
            let path = entry.path().strip_prefix(".").map_or(entry.path(), Path::to_owned);
            match () {
                _ if is_hidden(&name) => {}
                _ if kind.is_dir() => pending.push(path),
                _ if kind.is_file() && (name.ends_with(".fl") || page::is_page(&name)) => {
                    files.push(path)
                }
                _ => {}
            }
        }
    }
    files.sort();
    Ok(files)
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    DirectlyInside,
    AnyDepth,
    /// As `AnyDepth`, and into `.well-known`.
    Public,
}

/// Paths from the project's root.
#[derive(Default)]
pub(super) struct Discovery {
    /// The folders that were searched, or would have been if they existed.
    pub folders: Vec<String>,
}

impl Discovery {
    /// The files in a folder that have one of these endings. Hidden ones are skipped.
    pub fn search(
        &mut self,
        root: &Path,
        folder: &str,
        endings: &[&str],
        reach: Reach,
    ) -> Result<Vec<String>, CompileError> {
        let mut files = Vec::new();
        let mut visited = Vec::new();
        let mut pending = vec![(folder.to_owned(), 0)];
        while let Some((folder, depth)) = pending.pop() {
            let unreadable = |error: io::Error| ReadError::from(error).at(&folder);
            self.folders.push(folder.clone());
            let real = match root.join(&folder).canonicalize() {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                real => real.map_err(unreadable)?,
            };
            if !real.starts_with(root) {
                return Err(ReadError::OutsideRoot.at(&folder).into());
            }
            if visited.contains(&real) {
                continue;
            }
            let mut names = Vec::new();
            for entry in real.read_dir().map_err(unreadable)? {
                names.push(entry.map_err(unreadable)?.file_name());
            }
            names.sort();
            for name in names {
                let shown = name.to_string_lossy();
                let path =
                    if folder.is_empty() { shown.to_string() } else { format!("{folder}/{shown}") };
                if is_hidden(&shown) && !(reach == Reach::Public && shown == WELL_KNOWN) {
                    continue;
                }
                if real.join(&name).is_dir() {
                    if reach != Reach::DirectlyInside && depth < MAX_DEPTH {
                        pending.push((path, depth + 1));
                    }
                } else if endings.iter().any(|ending| shown.ends_with(ending)) {
                    name.to_str().ok_or_else(|| ReadError::NameNotUtf8.at(&path))?;
                    files.push(path);
                }
            }
            visited.push(real);
        }
        files.sort();
        Ok(files)
    }
}
