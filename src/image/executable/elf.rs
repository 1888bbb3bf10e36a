//! As much of 64-bit little-endian ELF as it takes to add a segment, and to find it again.

use std::ops::Range;

/// The ELF magic, followed by the bytes that mean 64-bit and little-endian.
pub(super) const MAGIC: &[u8] = b"\x7fELF\x02\x01";
/// Linkers put the table of segments at the start of the file.
pub(super) const MAX_HEADER_BYTES: u64 = 4096;

const PT_LOAD: u32 = 1;
const PT_NOTE: u32 = 4;
/// Readable, and marked as ours with one of the bits that ELF leaves to each system.
pub(super) const IMAGE_FLAGS: u32 = 4 | 0x0010_0000;

/// Fields of the file's header: `e_phoff`, `e_shoff`, `e_phnum`, and `e_shnum` with `e_shstrndx`.
const TABLE_OFFSET: Range<usize> = 32..40;
const SECTIONS_OFFSET: Range<usize> = 40..48;
const SEGMENT_COUNT: Range<usize> = 56..58;
const SECTION_COUNTS: Range<usize> = 60..64;

/// An entry of the table of segments, as in `Elf64_Phdr`.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
struct Segment {
    kind: u32,
    flags: u32,
    offset: u64,
    address: u64,
    physical_address: u64,
    file_bytes: u64,
    memory_bytes: u64,
    alignment: u64,
}

const SEGMENT_BYTES: usize = 56;

/// Where the table of segments lies, and its entries.
fn segments(file: &[u8]) -> Option<(Range<usize>, Vec<Segment>)> {
    let start = u64::from_le_bytes(file.get(TABLE_OFFSET)?.try_into().ok()?) as usize;
    let count = u16::from_le_bytes(file.get(SEGMENT_COUNT)?.try_into().ok()?);
    let table = start..start.checked_add(usize::from(count) * SEGMENT_BYTES)?;
    let decode = |entry| bincode::serde::decode_from_slice(entry, bincode::config::legacy()).ok();
    let entries =
        file.get(table.clone()).filter(|_| file.starts_with(MAGIC))?.chunks(SEGMENT_BYTES);
    Some((table, entries.map(|entry| Some(decode(entry)?.0)).collect::<Option<_>>()?))
}

/// The offset and the length of the image, from the first bytes of a file.
pub(super) fn find_image(start: &[u8]) -> Option<(u64, u64)> {
    let is_image = |it: &Segment| it.kind == PT_LOAD && it.flags == IMAGE_FLAGS;
    segments(start)?.1.into_iter().find(is_image).map(|it| (it.offset, it.file_bytes))
}

/// Appends the image as a loadable segment. `None` if the segment table has no entry to spare.
pub(super) fn with_image(mut file: Vec<u8>, image: &[u8]) -> Option<Vec<u8>> {
    let (table, mut segments) = segments(&file)?;
    // The table cannot grow where it lies. A note is only for tools, so its entry is free to take.
    segments.remove(segments.iter().rposition(|it| it.kind == PT_NOTE)?);

    // Only the symbols and the section table lie past the last segment. Dropping them makes the
    // file smaller, and keeps `strip` from rewriting it and cutting the image off.
    file.truncate(segments.iter().map(|it| it.offset + it.file_bytes).max()? as usize);
    [SECTIONS_OFFSET, SECTION_COUNTS].into_iter().for_each(|field| file[field].fill(0));

    // Loadable segments have to be listed in the order of their addresses.
    let position = segments.iter().rposition(|it| it.kind == PT_LOAD)?;
    let Segment { address, memory_bytes, alignment, .. } = segments[position];
    let address = (address + memory_bytes).checked_next_multiple_of(alignment)?;
    let offset = (file.len() as u64).checked_next_multiple_of(alignment)?;
    let segment = Segment {
        kind: PT_LOAD,
        flags: IMAGE_FLAGS,
        offset,
        address,
        physical_address: address,
        file_bytes: image.len() as u64,
        memory_bytes: image.len() as u64,
        alignment,
    };
    segments.insert(position + 1, segment);
    for (entry, segment) in file.get_mut(table)?.chunks_mut(SEGMENT_BYTES).zip(segments) {
        bincode::serde::encode_into_slice(segment, entry, bincode::config::legacy()).ok()?;
    }
    file.resize(offset as usize, 0);
    file.extend_from_slice(image);
    Some(file)
}
