//! The loader. The checksum is repaired, so that input reaches the verifier and both engines.

#![no_main]

use flint::{Image, Jit};
use shared::layout::{HEADER_BYTES, repair};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let bytes = if bytes.len() < HEADER_BYTES { bytes.to_vec() } else { repair(bytes.to_vec()) };
    // Compiling is slow, so one image in sixteen gets it.
    let jit = if crc32fast::hash(&bytes) % 16 == 0 { Jit::Always } else { Jit::Off };
    if let Ok(image) = Image::from_bytes(bytes) {
        shared::exercise(&image, jit);
    }
});
