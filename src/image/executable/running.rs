//! Finds the image that the kernel mapped as a part of this process.

#![allow(unsafe_code)]

use std::ffi::{CStr, OsStr, c_int, c_void};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::ptr::{slice_from_raw_parts, with_exposed_provenance};

use super::elf::IMAGE_FLAGS;
use crate::image::{Image, LoadError};

/// The path that this process was started by, and its embedded image. `None` in plain `flint`.
pub(crate) fn own_image() -> Option<(PathBuf, Result<Image, LoadError>)> {
    let mut found: Option<*const [u8]> = None;
    // SAFETY: `find` gets the pointer that it expects, and `found` outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(find), (&raw mut found).cast()) };
    let segment = found?;
    let image = read_in(segment).and_then(|()| {
        // SAFETY: the segment is mapped and read-only for the life of the process.
        Image::from_bytes(unsafe { &*segment })
    });
    Some((own_path(), image))
}

/// The callback for `dl_iterate_phdr`, which starts with the executable. Returning 1 stops it
/// before the libraries.
unsafe extern "C" fn find(object: *mut libc::dl_phdr_info, _: usize, found: *mut c_void) -> c_int {
    // SAFETY: the C library passes a valid description, with that many entries in its table.
    let (base, table) = unsafe {
        let object = &*object;
        (object.dlpi_addr, std::slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into()))
    };
    let entry = table.iter().find(|it| it.p_type == libc::PT_LOAD && it.p_flags == IMAGE_FLAGS);
    let segment = entry.map(|it| {
        let start = with_exposed_provenance((base + it.p_vaddr) as usize);
        slice_from_raw_parts(start, it.p_filesz as usize)
    });
    // SAFETY: `own_image` passed this pointer.
    unsafe { found.cast::<Option<*const [u8]>>().write(segment) };
    1
}

/// Reading a page of a truncated executable would kill the process. So all the pages are faulted in
/// first, by a call that returns an error instead. Linux before 5.14 lacks the call, and goes
/// unchecked.
fn read_in(segment: *const [u8]) -> Result<(), LoadError> {
    // SAFETY: the range is a mapping of ours, and this advice changes nothing in it.
    let outcome = unsafe {
        libc::madvise(segment.cast_mut().cast(), segment.len(), libc::MADV_POPULATE_READ)
    };
    if outcome != 0 && io::Error::last_os_error().raw_os_error() == Some(libc::EFAULT) {
        return Err(io::Error::other("the file is truncated; copy it again").into());
    }
    Ok(())
}

/// The executable's path with symbolic links unresolved, so that a reload follows a link that has
/// been changed since the start.
fn own_path() -> PathBuf {
    // SAFETY: it reads a table that the kernel gave us.
    let name = unsafe { libc::getauxval(libc::AT_EXECFN) };
    if name == 0 {
        return std::env::current_exe().unwrap_or_default();
    }
    // SAFETY: that entry is a C string, which lasts as long as the process.
    let name = unsafe { CStr::from_ptr(with_exposed_provenance(name as usize)) };
    OsStr::from_bytes(name.to_bytes()).into()
}
