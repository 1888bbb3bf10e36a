//! Executables that hold the runtime and an image.
//!
//! One is a copy of `flint` with the image as one more ELF segment. The kernel thus maps the image
//! along with the code, and refuses writers for as long as the file runs.

mod elf;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod running;

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
pub(crate) use running::own_image;

use super::{Image, LoadError, open_regular};

pub(crate) const MAGIC: &[u8] = elf::MAGIC;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ExecutableError {
    #[error("executables are made on 64-bit little-endian Linux only")]
    Platform,
    #[error("cannot read the flint binary, which an executable starts as a copy of: {0}")]
    Runtime(io::Error),
    #[error("this flint binary was linked without a note segment, whose entry the image needs")]
    NoRoom,
}

/// The bytes of an executable that runs `image`. They depend only on the image and on this binary.
pub(crate) fn build(image: &Image) -> Result<Vec<u8>, ExecutableError> {
    if !cfg!(all(target_os = "linux", target_pointer_width = "64", target_endian = "little")) {
        return Err(ExecutableError::Platform);
    }
    // The link still works when the binary has been replaced or deleted.
    let runtime = std::fs::read("/proc/self/exe").map_err(ExecutableError::Runtime)?;
    elf::with_image(runtime, image.as_bytes()).ok_or(ExecutableError::NoRoom)
}

/// Copies the image out of an executable.
pub(crate) fn open(path: &Path) -> Result<Image, LoadError> {
    let (mut file, _) = open_regular(path)?;
    let mut bytes = Vec::new();
    (&file).take(elf::MAX_HEADER_BYTES).read_to_end(&mut bytes)?;
    let (offset, length) = elf::find_image(&bytes).ok_or(LoadError::NotAnImage)?;
    bytes.clear();
    file.seek(SeekFrom::Start(offset))?;
    file.take(length).read_to_end(&mut bytes)?;
    Image::from_bytes(bytes)
}

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
pub(crate) fn own_image() -> Option<(std::path::PathBuf, Result<Image, LoadError>)> {
    None
}
