//! Finds the fields in an image's bytes, so that tests can compare them or damage them.

use std::ops::Range;

pub const HEADER_BYTES: usize = 24;

/// The byte fields that a module starts with, in order. Each follows its length, a `u64`.
#[derive(Clone, Copy)]
pub enum Field {
    Code,
    Constants,
    Strings,
    StringBounds,
    Sites,
    SiteBounds,
}

/// Where a field of the first module lies.
pub fn find(image: &[u8], field: Field) -> Range<usize> {
    let module_count = HEADER_BYTES..HEADER_BYTES + 8;
    (0..=field as usize).fold(module_count, |before, _| {
        let start = before.end + 8;
        start..start + u64::from_le_bytes(image[before.end..start].try_into().unwrap()) as usize
    })
}

pub fn words(image: &[u8]) -> &[[u8; 8]] {
    image[find(image, Field::Code)].as_chunks().0
}

/// Makes the header's checksum and length right for the body.
pub fn repair(mut image: Vec<u8>) -> Vec<u8> {
    let (checksum, length) = (crc32fast::hash(&image[HEADER_BYTES..]), image.len() as u64);
    image[12..16].copy_from_slice(&checksum.to_le_bytes());
    image[16..24].copy_from_slice(&length.to_le_bytes());
    image
}

/// The words of the first module, each with the constant, string or call that it refers to in
/// place of the index. Equal programs may order their pools differently.
pub fn instructions(image: &[u8]) -> Vec<Vec<u8>> {
    let number = |bytes: &[u8]| u32::from_le_bytes(bytes[..4].try_into().unwrap()) as usize;
    let entry = |pool, bounds, index: usize| {
        let bounds = &image[find(image, bounds)][4 * index..];
        &image[find(image, pool)][number(bounds)..number(&bounds[4..])]
    };
    let mut rest = &image[find(image, Field::SiteBounds).end..];
    let mut natives = Vec::new();
    let count = number(rest.split_off(..8).unwrap());
    for _ in 0..count {
        let length = number(rest.split_off(..8).unwrap());
        natives.push(rest.split_off(..length).unwrap());
    }
    let constant = |index: usize| &image[find(image, Field::Constants)][8 * index..][..8];
    let string = |index| entry(Field::Strings, Field::StringBounds, index);
    let resolve = |word: &[u8; 8]| {
        let (head, index) = (&word[..4], number(&word[4..]));
        let is_wide_arithmetic = (0x12..=0x2D).contains(&word[0]) && word[0].is_multiple_of(3);
        match word[0] {
            0x03 | 0x04 | 0x66..=0x68 => {
                let mut site = entry(Field::Sites, Field::SiteBounds, index);
                let mut call = [head, natives[number(site.split_off(..4).unwrap())]].concat();
                while let Some(&kind) = site.split_off_first() {
                    call.push(kind);
                    call.extend(match kind {
                        0x10 | 0x14 => site.split_off(..1).unwrap(),
                        0x11 | 0x12 => constant(number(site.split_off(..4).unwrap())),
                        0x13 => string(number(site.split_off(..4).unwrap())),
                        _ => &[],
                    });
                }
                call
            }
            0x09 | 0x64 => [head, string(index)].concat(),
            opcode if is_wide_arithmetic || matches!(opcode, 0x07 | 0x08 | 0x3B | 0x62 | 0x63) => {
                [head, constant(index)].concat()
            }
            _ => word.to_vec(),
        }
    };
    words(image).iter().map(resolve).collect()
}
