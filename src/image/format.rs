//! The layout of a `.flb` file. `docs/image-format.md` describes every byte.
//!
//! The order and types of these fields are the format. The bulk is borrowed bytes, which stay in
//! the mapping. Short names are owned, so that a file changing under us cannot corrupt a `str`.

use bincode::config::{Configuration, Fixint, LittleEndian, NoLimit};
use bincode::error::DecodeError;
use serde::{Deserialize, Serialize};

use super::fields::{as_bytes, text, texts};
use super::site::{PublicFile, SiteSettings};
use super::{Defect, LoadError};
use crate::diagnostic::quote;
use crate::web::route::{Method, split_wildcard};

/// As in PNG, these bytes also expose a transfer that changed line ends or dropped the top bit.
pub(crate) const MAGIC: [u8; 8] = *b"\x89FLB\r\n\x1a\n";
/// The version that we write. Version 1 has no [`Part`]s, and fewer instructions and kinds of
/// argument.
pub(crate) const VERSION: u32 = 2;
const SITE_PART: &str = "site";
const PUBLIC_PART: &str = "public";
pub(crate) const HEADER_BYTES: usize = 24;

const ENCODING: Configuration<LittleEndian, Fixint, NoLimit> =
    bincode::config::standard().with_little_endian().with_fixed_int_encoding();

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    magic: [u8; 8],
    version: u32,
    /// CRC-32 of the body.
    checksum: u32,
    /// Of the whole file.
    length: u64,
}

pub(crate) struct Body<'a> {
    pub version: u32,
    pub modules: Vec<Module<'a>>,
    pub project: ProjectInfo,
    pub site: SiteSettings,
    pub public: Vec<PublicFile<'a>>,
}

/// An addition to the format that needs no new version of it.
#[derive(Serialize, Deserialize)]
struct Part<'a> {
    #[serde(deserialize_with = "text")]
    name: String,
    /// Whether a reader that does not know the name must refuse the image, or may skip the part.
    is_required: bool,
    #[serde(serialize_with = "as_bytes")]
    bytes: &'a [u8],
}

/// What an image keeps of a project besides its code.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ProjectInfo {
    /// Empty without a manifest.
    #[serde(deserialize_with = "text")]
    pub name: String,
    pub limits: StoredLimits,
    pub migrations: Vec<Migration>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredLimits {
    pub budget: Option<u64>,
    pub memory_bytes: Option<u64>,
    pub timeout_millis: Option<u64>,
    pub body_bytes: Option<u64>,
}

impl StoredLimits {
    /// A budget or a timeout that was set to `none`.
    pub const NONE: u64 = u64::MAX;
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Migration {
    #[serde(deserialize_with = "text")]
    pub file_name: String,
    #[serde(deserialize_with = "text")]
    pub sql: String,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Module<'a> {
    /// Instruction words.
    #[serde(serialize_with = "as_bytes")]
    pub code: &'a [u8],
    /// Eight bytes each: wide integers, and the bits of floats.
    #[serde(serialize_with = "as_bytes")]
    pub constants: &'a [u8],
    #[serde(borrow)]
    pub strings: Pool<'a>,
    /// The calls of natives. Each is a native's index as a `u32`, and then its encoded arguments.
    #[serde(borrow)]
    pub sites: Pool<'a>,
    #[serde(deserialize_with = "texts")]
    pub natives: Vec<String>,
    /// In the order of their code and their cells. The first is the root.
    #[serde(borrow)]
    pub files: Vec<File<'a>>,
}

/// Byte strings laid end to end.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Pool<'a> {
    #[serde(serialize_with = "as_bytes")]
    pub bytes: &'a [u8],
    /// One `u32` more than there are entries. Entry `n` runs from bound `n` to bound `n + 1`.
    #[serde(serialize_with = "as_bytes")]
    pub bounds: &'a [u8],
}

#[derive(Serialize, Deserialize)]
pub(crate) struct File<'a> {
    pub info: FileInfo,
    /// Each name as it was written, and a line feed after it.
    #[serde(serialize_with = "as_bytes")]
    pub label_names: &'a [u8],
    /// A `u32` for each name: an address, with the top bit set for a data label.
    #[serde(serialize_with = "as_bytes")]
    pub label_values: &'a [u8],
    /// See [`super::lines`]. Empty if stripped.
    #[serde(serialize_with = "as_bytes")]
    pub lines: &'a [u8],
}

/// Enough about a source file to name it in errors and to link it again.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct FileInfo {
    pub id: FileId,
    /// BLAKE3 of the decoded text.
    pub hash: [u8; 32],
    /// The files that it uses, in order, as indexes into the module's files.
    pub uses: Vec<u32>,
    pub code: Extent,
    pub cells: Extent,
    pub data: Vec<Datum>,
    pub routes: Vec<Route>,
}

/// What makes two files the same file, wherever they were compiled.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct FileId {
    /// Empty without a manifest.
    #[serde(deserialize_with = "text")]
    pub project: String,
    #[serde(deserialize_with = "text")]
    pub path: String,
}

/// A run of addresses, from `start` up to but not including `end`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub start: u32,
    pub end: u32,
}

/// A memory cell that does not start as 0.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Datum {
    pub cell: u32,
    pub value: Initial,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Initial {
    Int(i64),
    Float(f64),
    /// An index into the string pool.
    Text(u32),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Route {
    pub method: Method,
    #[serde(deserialize_with = "text")]
    pub path: String,
    pub handler: u32,
    /// 0 if stripped.
    pub line: u32,
}

const INFALLIBLE: &str = "plain data always encodes into memory";

fn encoded(content: &impl Serialize) -> Vec<u8> {
    bincode::serde::encode_to_vec(content, ENCODING).expect(INFALLIBLE)
}

impl Body<'_> {
    /// The whole file.
    pub fn encode(&self) -> Vec<u8> {
        let contents = [
            (SITE_PART, (self.site != SiteSettings::default()).then(|| encoded(&self.site))),
            (PUBLIC_PART, (!self.public.is_empty()).then(|| encoded(&self.public))),
        ];
        // Both parts are required: a reader that skipped one would serve a site without its
        // security settings or its files.
        let parts: Vec<Part<'_>> = (contents.iter())
            .filter_map(|(name, bytes)| {
                Some(Part { name: (*name).into(), is_required: true, bytes: bytes.as_ref()? })
            })
            .collect();
        let mut bytes = vec![0; HEADER_BYTES];
        bincode::serde::encode_into_std_write(
            (&self.modules, &self.project, &parts),
            &mut bytes,
            ENCODING,
        )
        .expect(INFALLIBLE);
        let checksum = crc32fast::hash(&bytes[HEADER_BYTES..]);
        let header =
            Header { magic: MAGIC, version: self.version, checksum, length: bytes.len() as u64 };
        bincode::serde::encode_into_slice(header, &mut bytes, ENCODING).expect(INFALLIBLE);
        bytes
    }

    /// Checks the header and the checksum, and finds the fields. It does not verify them.
    pub(super) fn decode(bytes: &[u8]) -> Result<Body<'_>, LoadError> {
        let Header { version, checksum, .. } = check_header(bytes, bytes.len() as u64)?;
        let body = &bytes[HEADER_BYTES..];
        if crc32fast::hash(body) != checksum {
            return Err(LoadError::Checksum);
        }
        let mut rest = body;
        let (modules, project) = take(&mut rest)?;
        let parts: Vec<Part<'_>> = if version > 1 { take(&mut rest)? } else { Vec::new() };
        let mut body =
            Body { version, modules, project, site: SiteSettings::default(), public: Vec::new() };
        for Part { name, is_required, mut bytes } in parts {
            match &*name {
                SITE_PART => body.site = take(&mut bytes)?,
                PUBLIC_PART => body.public = take(&mut bytes)?,
                _ if is_required => return Err(LoadError::UnknownPart(quote(&name))),
                _ => continue,
            }
            bytes.is_empty().then_some(()).ok_or(Defect::ExtraBytes)?;
        }
        if version == 1 {
            body.keep_stars_literal();
        }
        if rest.is_empty() { Ok(body) } else { Err(Defect::ExtraBytes.into()) }
    }

    /// Version 1 has no wildcards, so a `*name` in its routes is literal text. Percent-encoding the
    /// star keeps that meaning, even when the file is linked into a newer image.
    fn keep_stars_literal(&mut self) {
        let files = self.modules.iter_mut().flat_map(|module| &mut module.files);
        for Route { path, .. } in files.flat_map(|file| &mut file.info.routes) {
            if let (start, Some(name)) = split_wildcard(path) {
                *path = format!("{start}%2A{name}");
            }
        }
    }
}

/// Decodes the start of some bytes, and leaves the rest.
fn take<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Result<T, Defect> {
    match bincode::serde::borrow_decode_from_slice(bytes, ENCODING) {
        Ok((decoded, length)) => {
            *bytes = &bytes[length..];
            Ok(decoded)
        }
        Err(DecodeError::UnexpectedEnd { .. }) => Err(Defect::LengthPastEnd),
        Err(DecodeError::Utf8 { .. }) => Err(Defect::NotUtf8("a name")),
        Err(_) => Err(Defect::UnknownTag),
    }
}

/// Checks the start of a file of `found` bytes.
pub(super) fn check_header(start: &[u8], found: u64) -> Result<Header, LoadError> {
    if !start.starts_with(&MAGIC[..start.len().min(MAGIC.len())]) {
        return Err(LoadError::NotAnImage);
    }
    let Ok((header, _)) = bincode::serde::decode_from_slice::<Header, _>(start, ENCODING) else {
        return Err(LoadError::Truncated { expected: HEADER_BYTES as u64, found });
    };
    let expected = header.length;
    if !(1..=VERSION).contains(&header.version) {
        Err(LoadError::Version { found: header.version, supported: VERSION })
    } else if found < expected {
        Err(LoadError::Truncated { expected, found })
    } else if found > expected {
        Err(LoadError::TooLong { expected, found })
    } else {
        Ok(header)
    }
}
