//! Finds the files in a project's folders, in an order that does not depend on the file system.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use crate::compile::{CompileError, Disk, Files, MANIFEST, ReadError};
use crate::diagnostic::{Diagnostic, Location, printable};
use crate::syntax::page;

const MAX_DEPTH: usize = 32;
/// Symbolic links can give a folder exponentially many paths, so a search has to stop somewhere.
const MAX_FOLDERS: usize = 100_000;
const MAX_WARNINGS: usize = 20;

pub(super) const ROUTE_ENDINGS: &[&str] = &[".fl"];
/// `.SQL` is not a valid ending. It is searched for so that it gets an error and is not ignored.
pub(super) const MIGRATION_ENDINGS: &[&str] = &[".sql", ".SQL"];

/// Where RFC 8615 has sites keep such files as `security.txt`.
const WELL_KNOWN: &str = ".well-known";

fn is_hidden(name: &str) -> bool {
    name.starts_with('.') && name != WELL_KNOWN
}

/// Whether a search could find this file, or files in this folder.
pub(crate) fn is_discoverable(path: &Path, is_public: bool) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    !is_hidden(&name) && (is_public || is_source_name(&name) || path.is_dir())
}

pub(super) fn is_source_name(name: &str) -> bool {
    ROUTE_ENDINGS
        .iter()
        .chain(page::ENDINGS)
        .chain(MIGRATION_ENDINGS)
        .any(|ending| name.ends_with(ending))
}

/// The sources and pages at any depth below a folder. Links are not followed, since they may lead
/// out of the project.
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
    /// A folder with several names is searched once, since its files are the same modules.
    AnyDepth,
    /// At any depth, and under each name that a folder has.
    EveryName,
}

#[derive(Debug, thiserror::Error)]
enum Skipped {
    #[error("this link leads nowhere, and is skipped")]
    Dangling,
    #[error("this link leads back to a folder above it, and is skipped")]
    Loop,
    #[error("this link is skipped, since it is in the build already as `{0}`")]
    SecondName(String),
    #[error("this folder is skipped, since it lies more than {MAX_DEPTH} deep")]
    TooDeep,
    #[error("this folder is hidden, so its pages are not served")]
    HiddenPages,
}

/// What the searches of one build have seen. Paths start at the project's root.
#[derive(Default)]
pub(super) struct Discovery {
    /// The folders that were searched, or would have been if they existed.
    pub folders: Vec<String>,
    pub warnings: Vec<Diagnostic>,
}

/// A folder that waits to be searched. Those that are reached without a link come first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Pending {
    is_behind_link: bool,
    path: String,
    /// The resolved paths of the folders on the way here.
    above: Vec<String>,
}

impl Discovery {
    /// The files in a folder that have one of these endings. Hidden ones are left out.
    pub fn search(
        &mut self,
        disk: &Disk,
        folder: &str,
        endings: &[&str],
        reach: Reach,
    ) -> Result<Vec<String>, CompileError> {
        let (mut files, mut visited) = (Vec::new(), BTreeSet::new());
        let top = Pending { is_behind_link: false, path: folder.into(), above: Vec::new() };
        let mut pending = BTreeSet::from([top]);
        while let Some(Pending { is_behind_link, path: folder, mut above }) = pending.pop_first() {
            let Some(resolved) = self.enter(disk, &folder, &above)? else { continue };
            if reach == Reach::AnyDepth && !visited.insert(resolved.clone()) {
                self.skip(&folder, Skipped::SecondName(printable(&resolved)));
                continue;
            }
            above.push(resolved);
            for place in entries(&disk.root.join(&folder)).map_err(|error| error.at(&folder))? {
                let name = place.file_name().unwrap_or_default();
                let shown = name.to_string_lossy();
                let path =
                    if folder.is_empty() { shown.to_string() } else { format!("{folder}/{shown}") };
                if is_hidden(&shown) {
                    if endings == page::ENDINGS && holds_pages(&place) {
                        self.skip(&path, Skipped::HiddenPages);
                    }
                } else if place.is_dir() {
                    let is_behind_link = is_behind_link || place.is_symlink();
                    let inner = Pending { is_behind_link, path, above: above.clone() };
                    pending.extend((reach != Reach::DirectlyInside).then_some(inner));
                } else if endings.iter().any(|ending| shown.ends_with(ending)) {
                    name.to_str().ok_or_else(|| ReadError::NameNotUtf8.at(&path))?;
                    files.push(path);
                } else if place.is_symlink() && !place.exists() {
                    self.skip(&path, Skipped::Dangling);
                }
            }
        }
        files.sort();
        Ok(files)
    }

    /// Leaves out the links to a file that is in the list, since each module may come only once.
    pub fn without_second_names(&mut self, disk: &Disk, mut files: Vec<String>) -> Vec<String> {
        let listed: BTreeSet<String> = files.iter().cloned().collect();
        let mut linked = BTreeSet::new();
        files.retain(|path| {
            let target =
                disk.root.join(path).is_symlink().then(|| disk.resolve(path).ok()).flatten();
            let Some(target) = target.filter(|target| target != path) else { return true };
            let is_first = !listed.contains(&target) && linked.insert(target.clone());
            if !is_first {
                self.skip(path, Skipped::SecondName(printable(&target)));
            }
            is_first
        });
        files
    }

    /// The folder's resolved path, unless it is missing or cannot be searched from here.
    fn enter(
        &mut self,
        disk: &Disk,
        folder: &str,
        above: &[String],
    ) -> Result<Option<String>, CompileError> {
        self.folders.push(folder.into());
        if self.folders.len() > MAX_FOLDERS {
            let message = format!("the project has more than {MAX_FOLDERS} folders to search");
            return Err(Diagnostic::error(message, Location::new(folder, None)).into());
        }
        let reason = match disk.resolve(folder) {
            Err(ReadError::Missing) if disk.root.join(folder).is_symlink() => Skipped::Dangling,
            Err(ReadError::Missing) => return Ok(None),
            Err(error) => return Err(error.at(folder).into()),
            Ok(resolved) if leads_up(disk, folder, &resolved, above) => Skipped::Loop,
            Ok(_) if above.len() > MAX_DEPTH => Skipped::TooDeep,
            Ok(resolved) => return Ok(Some(resolved)),
        };
        self.skip(folder, reason);
        Ok(None)
    }

    fn skip(&mut self, path: &str, reason: Skipped) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(Diagnostic::error(reason, Location::new(path, None)).into_warning());
        }
    }
}

/// Whether a folder is a link to one that holds it. Following that would take in the whole project.
fn leads_up(disk: &Disk, folder: &str, resolved: &str, above: &[String]) -> bool {
    if above.is_empty() || !disk.root.join(folder).is_symlink() {
        return false;
    }
    let real = |path: &str| disk.root.join(path).canonicalize().unwrap_or_default();
    let holds =
        |path: &str| Path::new(path).starts_with(resolved) || real(path).starts_with(real(folder));
    above.iter().map(String::as_str).chain([MANIFEST]).any(holds)
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>, ReadError> {
    let mut paths =
        folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

fn holds_pages(folder: &Path) -> bool {
    entries(folder).is_ok_and(|paths| paths.iter().any(|it| page::is_page(&it.to_string_lossy())))
}
