//! How an editor saved a file, so that it can be written back in the same way.

type WriteUnit = fn(u16) -> [u8; 2];

pub(super) struct FileEncoding {
    has_mark: bool,
    /// Writes a UTF-16 unit in the file's byte order. `None` for UTF-8.
    utf16: Option<WriteUnit>,
    line_end: &'static str,
}

impl FileEncoding {
    /// Of mixed line ends, the most common kind is taken.
    pub fn as_in(bytes: &[u8]) -> FileEncoding {
        let utf16: Option<WriteUnit> = match bytes {
            [0xFF, 0xFE, ..] => Some(u16::to_le_bytes),
            [0xFE, 0xFF, ..] => Some(u16::to_be_bytes),
            _ => None,
        };
        let has_mark = utf16.is_some() || bytes.starts_with("\u{FEFF}".as_bytes());
        let count = |line_end: &str| {
            let wanted = FileEncoding { has_mark: false, utf16, line_end: "\n" }.encode(line_end);
            let step = if utf16.is_some() { 2 } else { 1 };
            bytes.windows(wanted.len()).step_by(step).filter(|window| *window == wanted).count()
        };
        let both = count("\r\n");
        let counts = [("\r", count("\r") - both), ("\r\n", both), ("\n", count("\n") - both)];
        let line_end = counts.into_iter().max_by_key(|(_, count)| *count).map_or("\n", |it| it.0);
        FileEncoding { has_mark, utf16, line_end }
    }

    pub fn encode(&self, text: &str) -> Vec<u8> {
        let text = if self.has_mark { "\u{FEFF}" } else { "" }.to_owned()
            + &text.replace('\n', self.line_end);
        match self.utf16 {
            Some(write) => text.encode_utf16().flat_map(write).collect(),
            None => text.into_bytes(),
        }
    }
}
