//! Brings a folder up to date with a site's files: wholly, or else not at all.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::error::ExportError;

/// A site's files, by their paths from its top.
pub(super) type Files = BTreeMap<String, Bytes>;

/// Lists the hash and path of each file of the last export. Only a file that is listed here, and
/// unchanged since, is ever deleted.
const LEDGER: &str = ".flint-export";

pub(super) fn is_plain_name(name: &str) -> bool {
    !matches!(name, "" | "." | ".." | LEDGER)
        && !name.contains(|c: char| c.is_control() || matches!(c, '/' | '\\' | ':'))
}

pub(super) fn update(top: &Path, files: &Files) -> Result<(), ExportError> {
    let entry = |(path, bytes): (&String, &Bytes)| format!("{} {path}\n", blake3::hash(bytes));
    let ledger: String = files.iter().map(entry).collect();
    let contents = files.iter().map(|(path, bytes)| (path.as_str(), &bytes[..]));
    let mut changes = Changes { top, made_folders: Vec::new(), placed: Vec::new() };
    changes
        .make(&obsolete(top, files), contents.chain([(LEDGER, ledger.as_bytes())]))
        .inspect_err(|_| changes.remove_folders())
}

/// What the last export wrote and this one does not, unless it has been edited.
fn obsolete(top: &Path, files: &Files) -> Vec<PathBuf> {
    let is_inside = |path: &str| {
        let is_link = |part: &Path| top.join(part).is_symlink();
        path.split('/').all(is_plain_name)
            && !Path::new(path).ancestors().take_while(|it| *it != "").any(is_link)
    };
    let has_hash = |file: &Path, hash: &str| {
        file.is_file() && fs::read(file).is_ok_and(|it| *blake3::hash(&it).to_hex() == *hash)
    };
    let ledger = fs::read_to_string(top.join(LEDGER)).unwrap_or_default();
    let listed = ledger.lines().filter_map(|line| line.split_once(' '));
    listed
        .filter(|(hash, path)| {
            !files.contains_key(*path) && is_inside(path) && has_hash(&top.join(path), hash)
        })
        .map(|(_, path)| top.join(path))
        .collect()
}

/// What has been done so far, so that it can be undone.
struct Changes<'a> {
    top: &'a Path,
    made_folders: Vec<PathBuf>,
    /// Each file that was written or removed, and where the one before it is kept.
    placed: Vec<(PathBuf, Option<PathBuf>)>,
}

impl Changes<'_> {
    fn make<'f>(
        &mut self,
        obsolete: &[PathBuf],
        files: impl Iterator<Item = (&'f str, &'f [u8])>,
    ) -> Result<(), ExportError> {
        let top = self.top;
        let staging = self.make_folder(top).and_then(|()| tempfile::tempdir_in(top));
        let staging = staging.map_err(|error| ExportError::Write(top.to_owned(), error))?;
        // Obsolete files go first, since a new file may need an old folder's name, or the reverse.
        for (number, file) in obsolete.iter().enumerate() {
            self.set_aside(file, staging.path().join(format!("{number}.obsolete")));
        }
        for (number, (path, bytes)) in files.enumerate() {
            if let Err(error) = self.place(path, bytes, &staging.path().join(number.to_string())) {
                self.restore_files();
                return Err(ExportError::Write(top.join(path), error));
            }
        }
        Ok(())
    }

    fn set_aside(&mut self, file: &Path, kept: PathBuf) {
        if fs::rename(file, &kept).is_ok() {
            self.placed.push((file.to_owned(), Some(kept)));
            // This stops at the first folder that still holds something.
            let _ = file
                .ancestors()
                .skip(1)
                .take_while(|it| *it != self.top)
                .try_for_each(fs::remove_dir);
        }
    }

    fn restore_files(&mut self) {
        let (replaced, new): (Vec<_>, Vec<_>) =
            self.placed.drain(..).partition(|it| it.1.is_some());
        new.into_iter().for_each(|(file, _)| drop(fs::remove_file(file)));
        self.remove_folders();
        for (file, kept) in replaced {
            let _ = file.parent().map(fs::create_dir_all);
            let _ = kept.map(|kept| fs::rename(kept, file));
        }
    }

    fn place(&mut self, path: &str, bytes: &[u8], draft: &Path) -> io::Result<()> {
        let file = self.top.join(path);
        if file.ancestors().skip(1).take_while(|folder| *folder != self.top).any(Path::is_symlink) {
            return Err(io::Error::other("a symbolic link would lead out of the folder"));
        }
        self.make_folder(file.parent().unwrap_or(self.top))?;
        fs::write(draft, bytes)?;
        let kept = match file.symlink_metadata() {
            Ok(old) if old.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
            Ok(_) => Some(draft.with_extension("old")),
            Err(_) => None,
        };
        if let Some(kept) = &kept {
            // The backup is a hard link where possible, so a server that reads the folder never
            // finds the file missing.
            fs::hard_link(&file, kept).or_else(|_| fs::rename(&file, kept))?;
        }
        self.placed.push((file.clone(), kept));
        fs::rename(draft, file)
    }

    fn make_folder(&mut self, folder: &Path) -> io::Result<()> {
        if folder != "" && !folder.is_dir() {
            folder.parent().map_or(Ok(()), |parent| self.make_folder(parent))?;
            fs::create_dir(folder)?;
            self.made_folders.push(folder.to_owned());
        }
        Ok(())
    }

    /// Removes the folders that this export made, if they are empty.
    fn remove_folders(&self) {
        self.made_folders.iter().rev().for_each(|folder| drop(fs::remove_dir(folder)));
    }
}
