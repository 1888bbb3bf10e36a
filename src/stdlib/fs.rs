//! `fs.*`: the files under one folder.
//!
//! Every path is resolved from an open handle of that folder, so neither `..` nor a link leads out
//! of it, even while another process changes the tree.

use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::fs::{Dir, OpenOptions};

use crate::diagnostic::quote;
use crate::isa::failure::FailureKind;
use crate::isa::signature::Effect::Waits;
use crate::units::time_left;
use crate::value::types::{ARRAY, BYTES, DATA, NONE, STR};
use crate::value::{Array, Bytes, BytesBuilder, Json, OwnedArray, Str};
use crate::vm::{Call, Data, NativeError, Natives};

/// How much is read or written between two looks at the clock.
const CHUNK_BYTES: usize = 256 << 10;
const MAX_PATH_BYTES: usize = 4096;

/// How the work on one path fails.
enum Stop {
    Io(io::Error),
    Limit(NativeError),
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Stop {
        Stop::Io(error)
    }
}

impl Natives {
    /// Adds the `fs` namespace, on the files under this folder and no others. Needs the `fs`
    /// feature.
    pub fn allow_dir(&mut self, folder: impl AsRef<Path>) -> io::Result<&mut Natives> {
        install(self, Some(Dir::open_ambient_dir(folder, cap_std::ambient_authority())?.into()));
        Ok(self)
    }
}

/// Without a folder, every call fails. That still gives the compiler the signatures.
pub(crate) fn install(natives: &mut Natives, folder: Option<Arc<Dir>>) {
    let [reader, writer, lister] = [(); 3].map(|()| folder.clone());
    natives.define(
        "fs.read",
        Waits.of(&[STR], BYTES, "The content of a file."),
        move |call: &mut Call, path: &str| {
            within(&reader, "read", path, |dir, it| read(call, dir, it))
        },
    );
    natives.define(
        "fs.write",
        Waits.of(&[STR, DATA], NONE, "Replaces a file, or makes it."),
        move |call: &mut Call, path: &str, data: Data| {
            within(&writer, "write", path, |dir, path| write(call, dir, path, data.0))
        },
    );
    natives.define(
        "fs.list",
        Waits.of(&[STR], ARRAY, "The names in a folder, in order."),
        move |call: &mut Call, path: &str| {
            within(&lister, "list", path, |dir, it| list(call, dir, it))
        },
    );
}

fn within<T>(
    folder: &Option<Arc<Dir>>,
    verb: &str,
    path: &str,
    work: impl FnOnce(&Dir, &Path) -> Result<T, Stop>,
) -> Result<T, NativeError> {
    let is_possible = path.len() <= MAX_PATH_BYTES && !path.contains('\0');
    let outcome = match folder.as_ref().filter(|_| is_possible) {
        Some(dir) => work(dir, Path::new(if path.is_empty() { "." } else { path })),
        None => Err(Stop::Io(ErrorKind::NotFound.into())),
    };
    outcome.map_err(|stop| match stop {
        Stop::Limit(error) => error,
        Stop::Io(error) if is_absent(&error) => {
            NativeError::from(format!("cannot {verb} \"{}\": no such file or folder", quote(path)))
                .with_kind(FailureKind::NotFound)
        }
        Stop::Io(error) => format!("cannot {verb} \"{}\": {error}", quote(path)).into(),
    })
}

/// Whether to report the path as missing. That includes a path that leads out of the folder, which
/// `cap_std` refuses with a `PermissionDenied` that has no OS error code.
fn is_absent(error: &io::Error) -> bool {
    match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory => true,
        ErrorKind::PermissionDenied => error.raw_os_error().is_none(),
        _ => false,
    }
}

/// Checks the deadline, and charges `bytes` against the memory limit.
fn proceed(call: &mut Call<'_>, bytes: usize) -> Result<(), Stop> {
    call.force_poll();
    if time_left(call.deadline()).is_zero() {
        return Err(Stop::Limit(call.timed_out()));
    }
    call.charge(bytes).map_err(Stop::Limit)
}

fn ends_in_a_name(path: &Path) -> bool {
    let text = path.as_os_str().as_encoded_bytes();
    path.file_name().is_some_and(|name| text.ends_with(name.as_encoded_bytes()))
}

fn not_a_file() -> Stop {
    io::Error::other("it is not a regular file").into()
}

fn read(call: &mut Call<'_>, dir: &Dir, path: &Path) -> Result<Bytes, Stop> {
    // Opening a pipe would wait for its writer.
    let metadata = Some(dir.metadata(path)?).filter(|it| it.is_file()).ok_or_else(not_a_file)?;
    let expected = usize::try_from(metadata.len()).unwrap_or(usize::MAX);
    proceed(call, Bytes::cost(expected))?;
    let (mut file, mut content) = (dir.open(path)?, BytesBuilder::with_capacity(expected));
    let (mut chunk, mut due) = (Vec::new(), expected);
    while (&mut file).take(CHUNK_BYTES as u64).read_to_end(&mut chunk)? > 0 {
        // The file may have grown since we read its size, so any excess is charged too.
        proceed(call, chunk.len().saturating_sub(due))?;
        due = due.saturating_sub(chunk.len());
        content.push(&chunk);
        chunk.clear();
    }
    Ok(content.finish())
}

/// Writes a temporary file and renames it, so that a reader sees the old content or the new, and a
/// failure leaves the old.
fn write(call: &mut Call<'_>, dir: &Dir, path: &Path, content: &[u8]) -> Result<(), Stop> {
    let (target, old): (PathBuf, _) = match dir.metadata(path) {
        Ok(old) if old.is_file() => (dir.canonicalize(path)?, Some(old)),
        Ok(_) => return Err(not_a_file()),
        // With a final `/` or `/.`, it can only name a folder.
        Err(error) if !ends_in_a_name(path) => return Err(error.into()),
        Err(error) if error.kind() == ErrorKind::NotFound => (path.into(), None),
        Err(error) => return Err(error.into()),
    };
    let draft = target.with_file_name(format!(".flint-{:016x}.tmp", rand::random::<u64>()));
    let mut file = dir.open_with(&draft, OpenOptions::new().write(true).create_new(true))?;
    let mut finish = || {
        old.iter().try_for_each(|old| file.set_permissions(old.permissions()))?;
        for chunk in content.chunks(CHUNK_BYTES) {
            proceed(call, 0)?;
            file.write_all(chunk)?;
        }
        file.sync_all()?;
        Ok(dir.rename(&draft, dir, &target)?)
    };
    let outcome = finish().inspect_err(|_: &Stop| drop(dir.remove_file(&draft)));
    call.force_poll();
    outcome
}

fn list(call: &mut Call<'_>, dir: &Dir, path: &Path) -> Result<Json, Stop> {
    proceed(call, Array::OVERHEAD)?;
    let mut names = Vec::new();
    for entry in dir.read_dir(path)? {
        let name = Str::local(&entry?.file_name().to_string_lossy());
        proceed(call, 2 * Array::ITEM_BYTES + Str::cost(name.len()))?;
        names.push(name);
    }
    names.sort_unstable();
    let mut array = OwnedArray::with_capacity(names.len());
    names.into_iter().for_each(|name| array.push(name.into()));
    Ok(array.into())
}
