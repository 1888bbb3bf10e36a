//! Why a C call is refused.

use crate::arena::ArenaError;
use crate::diagnostic::count;

pub(super) const MAX_PARAMETERS: usize = 14;

#[derive(Debug, thiserror::Error)]
pub(super) enum FfiError {
    #[error("\"{0}\" is not a declaration such as \"decimal pow(decimal, decimal)\"")]
    Prototype(String),
    #[error(
        "unknown type `{0}`; there are byte, bool, short, int, long, float, decimal, str, ptr and void"
    )]
    UnknownType(String),
    #[error("a C function takes at most {MAX_PARAMETERS} arguments")]
    TooManyParameters,
    #[error("a parameter cannot be `void`")]
    VoidParameter,
    #[error("a result cannot be `ptr`, which is an arena's slot; take an address as `long`")]
    PointerResult,
    #[error("`{name}` takes {}, found {found}", count(*.wanted, "argument"))]
    ArgumentCount { name: String, wanted: usize, found: usize },
    #[error("argument {0} of the C function: {1}")]
    Argument(usize, ArenaError),
    #[error("argument {0} of the C function holds a NUL character")]
    Nul(usize),
    #[error("cannot load the library \"{0}\": {1}")]
    Library(String, String),
    #[error("cannot find the symbol `{0}`: {1}")]
    Symbol(String, String),
    #[error("C calls need a little-endian machine")]
    BigEndian,
}
