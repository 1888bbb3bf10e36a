//! Reading a module where it lies.
//!
//! The bytes were verified, but a mapped file can still change, so every read here is checked.

use super::format::{File, FileInfo, Module, Pool, Route};
use super::lines;
use crate::diagnostic::Location;
use crate::isa::{Address, Arguments, RawWord, Word};

const DATA_BIT: u32 = 1 << 31;

/// A call of a native.
#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    /// An index into the module's natives.
    pub native: usize,
    pub arguments: Arguments<'a>,
}

impl<'a> Site<'a> {
    #[inline(always)]
    pub(super) fn decode(entry: &'a [u8]) -> Option<Site<'a>> {
        let (native, arguments) = entry.split_first_chunk()?;
        Some(Site { native: u32::from_le_bytes(*native) as usize, arguments: Arguments(arguments) })
    }
}

/// What a label stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum LabelValue {
    Code(Address),
    /// A memory cell.
    Data(u32),
}

impl LabelValue {
    pub fn to_bytes(self) -> [u8; 4] {
        match self {
            LabelValue::Code(address) => address.0.to_le_bytes(),
            LabelValue::Data(cell) => (cell | DATA_BIT).to_le_bytes(),
        }
    }

    pub(super) fn from_bytes(bytes: &[u8; 4]) -> LabelValue {
        match u32::from_le_bytes(*bytes) {
            address if address < DATA_BIT => LabelValue::Code(Address(address)),
            cell => LabelValue::Data(cell - DATA_BIT),
        }
    }
}

impl<'a> Pool<'a> {
    pub fn len(self) -> usize {
        (self.bounds.len() / 4).saturating_sub(1)
    }

    #[inline(always)]
    pub fn get(self, index: usize) -> Option<&'a [u8]> {
        let [start, end] = *self.bounds.as_chunks().0.get(index..)?.first_chunk()?;
        self.bytes.get(u32::from_le_bytes(start) as usize..u32::from_le_bytes(end) as usize)
    }
}

impl<'a> Module<'a> {
    #[inline(always)]
    pub fn words(&self) -> &'a [RawWord] {
        self.code.as_chunks().0
    }

    pub fn word(&self, at: Address) -> Option<Word> {
        self.words().get(at.index()).copied().map(Word::from_raw)
    }

    /// One past the last instruction.
    #[inline]
    pub fn end(&self) -> Address {
        Address(self.words().len() as u32)
    }

    #[inline(always)]
    pub fn constant(&self, index: usize) -> Option<i64> {
        self.constants.as_chunks().0.get(index).copied().map(i64::from_le_bytes)
    }

    pub fn string(&self, index: usize) -> Option<&'a str> {
        str::from_utf8(self.strings.get(index)?).ok()
    }

    #[inline(always)]
    pub fn site(&self, index: usize) -> Option<Site<'a>> {
        Site::decode(self.sites.get(index)?)
    }

    pub fn native_name(&self, site: Site<'_>) -> &str {
        self.natives.get(site.native).map_or("", String::as_str)
    }

    /// The path of its root file.
    pub fn name(&self) -> &str {
        self.files.first().map_or("", |root| &root.info.id.path)
    }

    pub fn cell_count(&self) -> u32 {
        self.files.last().map_or(0, |file| file.info.cells.end)
    }

    pub fn routes(&self) -> impl Iterator<Item = (&FileInfo, &Route)> {
        self.files.iter().flat_map(|file| file.info.routes.iter().map(|route| (&file.info, route)))
    }

    pub fn labels(&self) -> impl Iterator<Item = (&'a str, LabelValue)> {
        self.files.iter().flat_map(File::labels)
    }

    pub fn global_labels(&self) -> impl Iterator<Item = (&'a str, LabelValue)> {
        self.labels().filter(|(name, _)| !name.starts_with('.'))
    }

    /// The file that holds an address. The word after a file's code counts as its own.
    pub fn file_at(&self, at: Address) -> &File<'a> {
        let index = self.files.partition_point(|file| file.info.code.end < at.0);
        &self.files[index.min(self.files.len() - 1)]
    }

    /// Takes time in proportion to the file, so it is for errors and not for every instruction.
    pub fn locate(&self, at: Address) -> Location {
        let file = self.file_at(at);
        let line = file.lines().nth(at.0.saturating_sub(file.info.code.start) as usize);
        Location::new(&file.info.id.path, line)
    }
}

impl<'a> File<'a> {
    /// In order of definition. A local label is `.name`, and follows its global.
    pub fn labels(&self) -> impl Iterator<Item = (&'a str, LabelValue)> + use<'a> {
        let names = str::from_utf8(self.label_names).unwrap_or_default().split_terminator('\n');
        names.zip(self.label_values.as_chunks().0.iter().map(LabelValue::from_bytes))
    }

    /// Each instruction's line.
    pub fn lines(&self) -> impl Iterator<Item = u32> + use<'a> {
        lines::decode(self.lines)
    }
}

impl Route {
    pub fn location(&self, file: &FileInfo) -> Location {
        Location::new(&file.id.path, Some(self.line).filter(|line| *line > 0))
    }
}
