//! Loads an image from a file.

#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use memmap2::MmapOptions;

use super::format::{HEADER_BYTES, check_header};
use super::storage::Storage;
use super::{Image, LoadError};

/// Up to this size, reading a file is as quick as mapping it under a lease.
#[cfg(target_os = "linux")]
const MAX_COPIED_BYTES: usize = 256 << 10;

impl Image {
    /// Loads a `.flb` file into a private mapping, and verifies it.
    ///
    /// Nothing that later happens to the file affects the image.
    pub fn open(path: impl AsRef<Path>) -> Result<Image, LoadError> {
        let (file, header, length) = open_checked(path.as_ref())?;
        Image::load(private_copy(file, &header, length)?)
    }

    /// Maps a `.flb` file and verifies it. This saves the copy that [`Image::open`] makes, and
    /// processes that map one file share its memory.
    ///
    /// # Safety
    ///
    /// The file must not be written or truncated while the image lives: reading a page that is
    /// gone kills the process. Replacing it by rename, as `flint build` does, or deleting it is
    /// safe.
    pub unsafe fn map(path: impl AsRef<Path>) -> Result<Image, LoadError> {
        let (file, _, length) = open_checked(path.as_ref())?;
        // SAFETY: the caller promises that the file stays as it is.
        let mapping = unsafe { MmapOptions::new().len(length).populate().map(&file) }?;
        Image::load(Storage::Mapped(mapping.into()))
    }

    /// As [`Image::open`], but a short run of a large image does not pay for a copy.
    ///
    /// It may start a thread and hold up the file's writers, so it is for our own process only.
    pub(crate) fn map_for_one_run(path: &Path) -> Result<Image, LoadError> {
        let (file, header, length) = open_checked(path)?;
        #[cfg(target_os = "linux")]
        if length > MAX_COPIED_BYTES
            && let Some(mapping) = super::lease::map(&file, length)
        {
            return Image::load(Storage::Mapped(mapping));
        }
        Image::load(private_copy(file, &header, length)?)
    }
}

/// Reads the rest of a file, whose header was read already.
fn private_copy(mut file: File, header: &[u8], length: usize) -> io::Result<Storage> {
    let mut copy = MmapOptions::new().len(length).populate().map_anon()?;
    copy[..HEADER_BYTES].copy_from_slice(header);
    file.read_exact(&mut copy[HEADER_BYTES..])?;
    Ok(Storage::Mapped(copy.make_read_only()?.into()))
}

/// Opens a file and checks its header and length, so that a file that is no image is never read or
/// mapped whole.
fn open_checked(path: &Path) -> Result<(File, Vec<u8>, usize), LoadError> {
    if path.extension().is_some_and(|extension| extension == "flintbc") {
        return Err(LoadError::OldBytecode);
    }
    let (file, length) = open_regular(path)?;
    let mut header = Vec::new();
    (&file).take(HEADER_BYTES as u64).read_to_end(&mut header)?;
    check_header(&header, length)?;
    let length = usize::try_from(length).map_err(io::Error::other)?;
    Ok((file, header, length))
}

/// Opens a file and gives its length. A pipe or a device is refused, as it could block for ever.
pub(crate) fn open_regular(path: &Path) -> io::Result<(File, u64)> {
    if !path.metadata()?.is_file() {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "not a regular file"));
    }
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    Ok((file, length))
}
