//! A file's line table: for each instruction, its line minus the line of the one before.
//!
//! The differences are zigzag-encoded LEB128, so nearly every instruction takes one byte.

#[derive(Default)]
pub(crate) struct LineWriter {
    pub bytes: Vec<u8>,
    previous: u32,
}

impl LineWriter {
    pub fn push(&mut self, line: u32) {
        let step = line.wrapping_sub(self.previous) as i32;
        let mut zigzag = ((step << 1) ^ (step >> 31)) as u32;
        while zigzag >= 0x80 {
            self.bytes.push(zigzag as u8 | 0x80);
            zigzag >>= 7;
        }
        self.bytes.push(zigzag as u8);
        self.previous = line;
    }
}

pub(crate) fn decode(table: &[u8]) -> impl Iterator<Item = u32> {
    table.split_inclusive(|byte| *byte < 0x80).scan(0u32, |line, entry| {
        let zigzag = entry.iter().rfold(0u32, |sum, byte| sum << 7 | u32::from(byte & 0x7F));
        *line = line.wrapping_add((zigzag >> 1) ^ (zigzag & 1).wrapping_neg());
        Some(*line)
    })
}

/// The same as counting what `decode` yields, but fast enough for every load.
pub(super) fn count(table: &[u8]) -> usize {
    // Summing into a `u8` vectorises well, and a chunk of 128 cannot overflow it.
    let in_chunk = |chunk: &[u8]| chunk.iter().map(|byte| u8::from(*byte < 0x80)).sum::<u8>();
    table.chunks(128).map(|chunk| usize::from(in_chunk(chunk))).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_come_back_in_any_order() {
        let lines = [1, 2, 2, 66, 65, 1, 1 << 28, 3, u32::MAX, 0];
        let mut writer = LineWriter::default();
        lines.iter().for_each(|line| writer.push(*line));
        assert_eq!(decode(&writer.bytes).collect::<Vec<_>>(), lines);
        assert_eq!(count(&writer.bytes), lines.len());
    }
}
