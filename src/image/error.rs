//! Why an image is refused.

use crate::isa::Address;
use crate::web::route::PathError;

/// Why bytes or a file could not be loaded as an [`Image`](crate::Image).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// The file could not be read or mapped.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// It does not start with the magic bytes.
    #[error("not a Flint image: it does not start with the magic bytes of a .flb file")]
    NotAnImage,
    /// It is a `.flintbc` file.
    #[error("this is Flint 0.4 bytecode; rebuild it from source with `flint build`")]
    OldBytecode,
    /// Its format is not one that this release reads.
    #[error("the image has format version {found}, and this Flint reads up to version {supported}")]
    #[non_exhaustive]
    Version {
        /// The image's format version.
        found: u32,
        /// The newest that this release reads.
        supported: u32,
    },
    /// It needs an addition to the format, of this name, that a later release made.
    #[error("the image needs a newer Flint: this one does not know its part `{0}`")]
    UnknownPart(String),
    /// It is shorter than its header says.
    #[error("the image is truncated: it has {found} bytes of {expected}")]
    #[non_exhaustive]
    Truncated {
        /// The length that it should have.
        expected: u64,
        /// The length that it has.
        found: u64,
    },
    /// It is longer than its header says.
    #[error("the image has trailing bytes: its length is {found}, and its header says {expected}")]
    #[non_exhaustive]
    TooLong {
        /// The length that it should have.
        expected: u64,
        /// The length that it has.
        found: u64,
    },
    /// Its bytes changed after it was written.
    #[error("the image is damaged: its checksum does not match")]
    Checksum,
    /// Its checksum is right, but no compiler would write it.
    #[error("the image is invalid: {0}")]
    Invalid(InvalidImage),
}

/// The rule of the format that an image breaks. `Display` names it.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct InvalidImage(Defect);

impl From<Defect> for LoadError {
    fn from(defect: Defect) -> LoadError {
        LoadError::Invalid(InvalidImage(defect))
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Defect {
    #[error("a length field reaches past the end of the file")]
    LengthPastEnd,
    #[error("bytes follow the last field")]
    ExtraBytes,
    #[error("a field has an unknown tag")]
    UnknownTag,
    #[error("{0} is not UTF-8")]
    NotUtf8(&'static str),
    #[error("it has no {0}")]
    Missing(&'static str),
    #[error("the length of the {0} is wrong")]
    Length(&'static str),
    #[error("the bounds of the {0} are out of order or out of range")]
    Bounds(&'static str),
    #[error("unknown opcode {opcode:#04x} at address {at}")]
    Opcode { opcode: u8, at: Address },
    #[error("bad register byte at address {0}")]
    Register(Address),
    #[error("{what} {value} at address {at} is out of range")]
    Immediate { what: &'static str, value: u32, at: Address },
    #[error("call site {0} has a bad native index or argument")]
    Site(usize),
    #[error("{0} is out of range")]
    Index(&'static str),
    #[error("the files do not cover the {0} in order")]
    Layout(&'static str),
    #[error("a file is listed twice in one module")]
    RepeatedFile,
    #[error(transparent)]
    RoutePath(#[from] PathError),
    #[error("two routes have the same method and shape")]
    RouteConflict,
    #[error("a public file's path leads out of its folder")]
    PublicPath,
}
