//! Writing a file so that a reader sees the old one or the new one, never a part.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use super::Image;

impl Image {
    /// Writes the `.flb` file. It is replaced by rename, so a failure leaves the old one whole.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        replace_file(path.as_ref(), &[self.as_bytes()], Mode::Plain)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    Plain,
    Executable,
}

/// Writes `parts`, one after another, as the new contents of `path`.
pub(crate) fn replace_file(path: &Path, parts: &[&[u8]], mode: Mode) -> io::Result<()> {
    let write = |mut file: File| parts.iter().try_for_each(|part| file.write_all(part));
    let old = path.metadata().ok();
    // Renaming would replace a device such as `/dev/null` with a file.
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return write(File::options().write(true).open(path)?);
    }
    // A symbolic link stays, and its target is replaced.
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let draft = path.with_file_name(format!(".flint-{:016x}.tmp", rand::random::<u64>()));
    let file = File::create_new(&draft)?;
    old.map_or(Ok(()), |old| file.set_permissions(old.permissions()))
        .and_then(|()| if mode == Mode::Executable { let_readers_execute(&file) } else { Ok(()) })
        .and_then(|()| write(file))
        .and_then(|()| fs::rename(&draft, &path))
        .inspect_err(|_| drop(fs::remove_file(&draft)))
}

#[cfg(unix)]
fn let_readers_execute(file: &File) -> io::Result<()> {
    use std::os::unix::fs::PermissionsExt;
    let bits = file.metadata()?.permissions().mode();
    file.set_permissions(fs::Permissions::from_mode(bits | (bits & 0o444) >> 2))
}

#[cfg(not(unix))]
fn let_readers_execute(_: &File) -> io::Result<()> {
    Ok(())
}

/// Whether a file is one that [`replace_file`] writes before the rename.
pub(crate) fn is_temporary_name(name: &str) -> bool {
    let number = name.strip_prefix(".flint-").and_then(|rest| rest.strip_suffix(".tmp"));
    number.is_some_and(|number| number.len() == 16 && u64::from_str_radix(number, 16).is_ok())
}
