//! Loads C libraries, and keeps their output in order with ours.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use libloading::Library;

use super::error::FfiError;
use crate::diagnostic::{clip, printable, quote};

type Function = unsafe extern "C" fn();

/// Libraries stay for the life of the process, as one may have started threads.
pub(super) fn find(folder: &Path, library: &str, symbol: &str) -> Result<Function, FfiError> {
    static LOADED: Mutex<BTreeMap<(PathBuf, String), Library>> = Mutex::new(BTreeMap::new());
    let cause = |error: libloading::Error| {
        printable(&clip(&error.source().unwrap_or(&error).to_string(), 300))
    };
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    let key = (folder.to_owned(), library.to_owned());
    if !loaded.contains_key(&key) {
        let beside = Some(folder.join(library)).filter(|path| path.is_file());
        // SAFETY: this runs the library's initialisers, which `allow_ffi`'s caller vouched for.
        let opened = unsafe { open(beside.unwrap_or(library.into())) };
        let opened = opened.map_err(|error| FfiError::Library(quote(library), cause(error)))?;
        loaded.insert(key.clone(), opened);
    }
    // SAFETY: the pointer is called only through libffi, and its library is never unloaded.
    let found = unsafe { loaded[&key].get::<Function>(symbol.as_bytes()) };
    found.map(|function| *function).map_err(|error| FfiError::Symbol(quote(symbol), cause(error)))
}

/// Binds every symbol now. Left until its first use, one that is missing would end the process.
#[cfg(unix)]
unsafe fn open(path: PathBuf) -> Result<Library, libloading::Error> {
    use libloading::os::unix::{self, RTLD_LOCAL, RTLD_NOW};
    // SAFETY: as for our caller.
    unsafe { unix::Library::open(Some(path), RTLD_NOW | RTLD_LOCAL) }.map(Library::from)
}

#[cfg(not(unix))]
unsafe fn open(path: PathBuf) -> Result<Library, libloading::Error> {
    // SAFETY: as for our caller.
    unsafe { Library::new(path) }
}

/// C has a buffer of its own for standard output, which on a pipe waits until the process ends.
pub(super) fn flush_c_output() {
    use std::ffi::{c_int, c_void};
    unsafe extern "C" {
        #[cfg(target_os = "linux")]
        static mut stdout: *mut c_void;
        fn fflush(stream: *mut c_void) -> c_int;
    }
    // A null stream makes `fflush` flush all streams.
    #[cfg(not(target_os = "linux"))]
    let stdout = std::ptr::null_mut();
    // SAFETY: the stream is the C library's own, and `fflush` locks it.
    unsafe { fflush(stdout) };
}
