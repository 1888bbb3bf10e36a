//! Brings a folder up to date with a site's files: wholly, or else not at all.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::{ExportError, Files};

/// Lists the hash and path of each file of the last export. Only a file that is listed here, and
/// unchanged since, is ever deleted.
const LEDGER: &str = ".flint-export";

pub(super) fn is_plain_name(name: &str) -> bool {
    !matches!(name, "" | "." | ".." | LEDGER)
        && !name.contains(|c: char| c.is_control() || matches!(c, '/' | '\\' | ':'))
}

pub(super) fn update(top: &Path, files: &Files) -> Result<(), ExportError> {
    let old_ledger = fs::read_to_string(top.join(LEDGER)).unwrap_or_default();
    let entry = |(path, bytes): (&String, &[u8])| format!("{} {path}\n", blake3::hash(bytes));
    let ledger: String = files.iter().map(|(path, bytes)| entry((path, bytes))).collect();

    let mut changes = Changes { top, made_folders: Vec::new(), placed: Vec::new() };
    let contents = files.iter().map(|(path, bytes)| (path.as_str(), &bytes[..]));
    changes
        .write_all(contents.chain([(LEDGER, ledger.as_bytes())]))
        .inspect_err(|_| changes.remove_folders())?;

    for (hash, path) in old_ledger.lines().filter_map(|line| line.split_once(' ')) {
        let file = top.join(path);
        let is_inside = || {
            let is_link = |part: &Path| top.join(part).is_symlink();
            path.split('/').all(is_plain_name)
                && !Path::new(path).ancestors().take_while(|it| *it != "").any(is_link)
        };
        let is_ours = || {
            file.is_file() && fs::read(&file).is_ok_and(|it| *blake3::hash(&it).to_hex() == *hash)
        };
        if !files.contains_key(path) && is_inside() && is_ours() && fs::remove_file(&file).is_ok() {
            // This stops at the first folder that still holds something.
            let _ =
                file.ancestors().skip(1).take_while(|it| *it != top).try_for_each(fs::remove_dir);
        }
    }
    Ok(())
}

/// What has been done so far, so that it can be undone.
struct Changes<'a> {
    top: &'a Path,
    made_folders: Vec<PathBuf>,
    /// Each file that is in place, and where the one before it is kept.
    placed: Vec<(PathBuf, Option<PathBuf>)>,
}

impl Changes<'_> {
    fn write_all<'f>(
        &mut self,
        files: impl Iterator<Item = (&'f str, &'f [u8])>,
    ) -> Result<(), ExportError> {
        let top = self.top;
        let staging = self.make_folder(top).and_then(|()| tempfile::tempdir_in(top));
        let staging = staging.map_err(|error| ExportError::Write(top.to_owned(), error))?;
        for (number, (path, bytes)) in files.enumerate() {
            if let Err(error) = self.place(path, bytes, &staging.path().join(number.to_string())) {
                for (file, kept) in self.placed.drain(..) {
                    let _ =
                        kept.map_or_else(|| fs::remove_file(&file), |kept| fs::rename(kept, &file));
                }
                return Err(ExportError::Write(top.join(path), error));
            }
        }
        Ok(())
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
            // With a link, a server that reads the folder never finds the file missing.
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

    fn remove_folders(&mut self) {
        self.made_folders.drain(..).rev().for_each(|folder| drop(fs::remove_dir(folder)));
    }
}
