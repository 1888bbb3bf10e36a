//! Maps a file so that writing to it cannot change the mapping.
//!
//! While we hold a read lease, Linux makes whoever opens the file for writing wait. A thread looks
//! out for that, puts a private copy in the mapping's place, and only then lets the writer in.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use std::{io, mem, thread};

use memmap2::{Mmap, MmapOptions};

/// A lease holds a writer back only for a while (45 s by default), and a stopped process would miss
/// that deadline. So a run makes its copy after this long, when the cost hardly shows.
const COPY_AFTER: Duration = Duration::from_millis(200);
/// How long a writer may go unnoticed.
const LOOK_EVERY: Duration = Duration::from_millis(5);
/// From `<fcntl.h>`. The `libc` crate lacks it.
const F_SETSIG: c_int = 10;

/// `None` if there is no lease to be had, as when the file is another user's or open for writing.
pub(super) fn map(file: &File, length: usize) -> Option<Arc<Mmap>> {
    map_for(file, length, COPY_AFTER).ok()
}

fn map_for(file: &File, length: usize, copy_after: Duration) -> io::Result<Arc<Mmap>> {
    let lease = Lease::take(file)?;
    if file.metadata()?.len() != length as u64 {
        return Err(io::Error::other("the file changed before it was leased"));
    }
    // SAFETY: the lease keeps writers out for as long as the mapping shows the file.
    let mapping = Arc::new(unsafe { MmapOptions::new().len(length).populate().map(file) }?);
    let watched = Arc::downgrade(&mapping);
    thread::Builder::new().name("lease".into()).spawn(move || watch(lease, watched, copy_after))?;
    Ok(mapping)
}

/// Holds the lease until the mapping is private or gone.
fn watch(lease: Lease, mapping: Weak<Mmap>, copy_after: Duration) {
    let start = Instant::now();
    loop {
        thread::sleep(LOOK_EVERY);
        let Some(mapping) = mapping.upgrade() else { return };
        let is_due = lease.is_wanted() || start.elapsed() >= copy_after;
        if is_due && make_private(&mapping).is_ok() {
            return;
        }
    }
}

/// Puts a copy of the bytes at their own addresses, so that references to them stay valid.
fn make_private(mapping: &Mmap) -> io::Result<()> {
    let length = mapping.len();
    let mut copy = MmapOptions::new().len(length).populate().map_anon()?;
    copy.copy_from_slice(mapping);
    let copy = copy.make_read_only()?;
    let [from, to] = [&copy, mapping].map(|it| it.as_ptr().cast_mut().cast::<c_void>());
    let flags = libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED;
    // SAFETY: both ranges are whole mappings of ours, read-only and with the same bytes. The kernel
    // replaces one with the other under a lock, so a thread that reads meanwhile sees no gap.
    if unsafe { libc::mremap(from, length, length, flags, to) } == libc::MAP_FAILED {
        return Err(io::Error::last_os_error());
    }
    // Its pages now belong to `mapping`, and its old addresses may be given to anyone.
    mem::forget(copy);
    Ok(())
}

struct Lease(File);

impl Lease {
    fn take(file: &File) -> io::Result<Lease> {
        let lease = Lease(file.try_clone()?);
        // The kernel announces a writer with SIGIO, which kills by default. A handler would
        // interrupt sleeps in C code that the program calls, so we ask for SIGURG, which is ignored
        // by default.
        lease.control(F_SETSIG, libc::SIGURG)?;
        lease.control(libc::F_SETLEASE, libc::F_RDLCK)?;
        Ok(lease)
    }

    /// Whether a writer is waiting. If so, `F_GETLEASE` no longer reports a read lease.
    fn is_wanted(&self) -> bool {
        self.control(libc::F_GETLEASE, 0).ok() != Some(libc::F_RDLCK)
    }

    fn control(&self, command: c_int, argument: c_int) -> io::Result<c_int> {
        // SAFETY: the descriptor is open, and none of our commands takes a pointer.
        match unsafe { libc::fcntl(self.0.as_raw_fd(), command, argument) } {
            -1 => Err(io::Error::last_os_error()),
            answer => Ok(answer),
        }
    }
}

impl Drop for Lease {
    /// Closing is not enough while another descriptor shares the open file.
    fn drop(&mut self) {
        let _ = self.control(libc::F_SETLEASE, libc::F_UNLCK);
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use super::*;

    const LENGTH: usize = 100_001;

    fn is_mapped(path: &Path) -> bool {
        fs::read_to_string("/proc/self/maps").unwrap().contains(path.to_str().unwrap())
    }

    #[test]
    fn the_file_itself_is_mapped_until_a_writer_comes() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("bytes");
        fs::write(&path, [7; LENGTH]).unwrap();
        let mapping = map_for(&File::open(&path).unwrap(), LENGTH, Duration::MAX).unwrap();
        fs::read(&path).unwrap();
        thread::sleep(4 * LOOK_EVERY);
        assert!(is_mapped(&path));

        thread::scope(|scope| {
            let writer = scope.spawn(|| fs::write(&path, "short").unwrap());
            while !writer.is_finished() {
                assert!(mapping[..] == [7; LENGTH]);
            }
        });
        assert!(!is_mapped(&path) && mapping[..] == [7; LENGTH]);
    }

    #[test]
    fn a_file_that_is_being_written_or_has_changed_is_not_mapped() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("bytes");
        let writer = File::create(&path).unwrap();
        writer.set_len(LENGTH as u64).unwrap();
        let file = File::open(&path).unwrap();
        assert!(map(&file, LENGTH).is_none());
        drop(writer);
        assert!(map(&file, LENGTH + 1).is_none());
    }
}
