//! Everything that the compiler can find wrong with a program.

use std::sync::Arc;

use super::files::ReadError;
use super::limits::{MAX_MODULE_BYTES, MAX_USE_DEPTH};
use crate::diagnostic::did_you_mean;
use crate::isa::signature::Arity;
use crate::isa::{MAX_LOCALS, MAX_STAGED_ARGUMENTS, MEMORY_CELLS, REGISTER_COUNT};
use crate::syntax::SyntaxError;
use crate::syntax::ast::Section;
use crate::syntax::page::PageError;
use crate::units::Size;
use crate::web::route::{Method, PathError};

/// Names in here are already quoted: short, and safe to print.
#[derive(Debug, thiserror::Error)]
pub(super) enum Problem {
    #[error(transparent)]
    Syntax(SyntaxError),

    #[error("unknown instruction `{name}`")]
    UnknownInstruction { name: String, nearest: Option<&'static str>, alone: bool },
    #[error("`{mnemonic}` takes {wanted}, found {found}")]
    OperandCount { mnemonic: &'static str, wanted: String, found: usize, forms: String },
    #[error("operand {position} of `{mnemonic}` must be {wanted}, found {found}")]
    OperandKind {
        mnemonic: &'static str,
        position: usize,
        wanted: String,
        found: &'static str,
        advice: String,
    },
    #[error("there is no register `{0}`")]
    NoSuchRegister(String),
    #[error("an argument is a register, a local or a literal, and `{0}` is none of these here")]
    NameAsArgument(String),
    #[error("an argument is a register, a local or a literal, and not a memory cell")]
    CellAsArgument,
    #[error(
        "a call of a native has at most {MAX_STAGED_ARGUMENTS} arguments that are no registers"
    )]
    TooManyStagedArguments,
    #[error("`call` passes at most {REGISTER_COUNT} arguments, one for each register")]
    TooManyCallArguments,
    #[error("`{0}` is a local, and a label or a register is needed here")]
    LocalAsTarget(String),
    #[error("`enter` takes registers, and names without a dot")]
    LocalName,
    #[error("`{0}` is named twice")]
    RepeatedLocal(String),
    #[error("local `{0}` is not in the newest frame here, and only that one can be reached")]
    HiddenLocal(String),
    #[error("the frame of local `{name}` {} open here", if *.is_certain { "is not" } else { "may not be" })]
    ClosedLocal { name: String, is_certain: bool },
    #[error("`{0}` is both a label and a register that an argument goes to; rename the label")]
    LabelOrRegister(String),
    #[error("local `{0}` would mean different slots, depending on the way here")]
    AmbiguousLocal(String),
    #[error("a frame has at most {MAX_LOCALS} locals")]
    TooManyLocals,

    #[error("label `{0}` is defined twice")]
    RepeatedLabel(String),
    #[error("undefined label `{name}`")]
    UndefinedLabel { name: String, nearest: Option<String> },
    #[error("local label `{0}` has no global label above it")]
    NoScope(String),
    #[error("`{0}` is a register, and cannot be a label")]
    RegisterAsLabel(String),
    #[error("`{0}` is a data label, and code is needed here")]
    NotCode(String),
    #[error("`{0}` is a code label, and `mov` takes only data labels")]
    NotData(String),

    #[error("{what} belongs in `section {}`, not `{}`", .home.name(), .found.name())]
    WrongSection { what: &'static str, home: Section, found: Section },
    #[error("a data label cannot be local")]
    LocalDataLabel,
    #[error("this label needs a `{0}` after it")]
    EmptyDataLabel(&'static str),
    #[error("this `{0}` needs a label of its own before it")]
    UnlabelledData(&'static str),
    #[error("`res` needs a count of 1 or more")]
    ReserveCount,
    #[error("a module has at most {MEMORY_CELLS} memory cells, and this one needs more")]
    TooManyCells,

    #[error(transparent)]
    RoutePath(PathError),
    #[error("the route {method} \"{path}\" matches the same requests as another")]
    RouteConflict { method: Method, path: String },
    #[error("`{0}` is not a parameter, since that has to be a whole segment")]
    ColonInSegment(String),

    #[error("the code above does not run on into this file, which is placed after the current one")]
    UseAmidCode,
    #[error("cannot use \"{path}\": {cause}")]
    Use { path: String, cause: Arc<ReadError> },
    #[error("`use` nests deeper than the limit of {MAX_USE_DEPTH} files")]
    UseDepth,
    #[error("the files of one module are larger than the limit of {}", Size(MAX_MODULE_BYTES))]
    ModuleTooLarge,
    #[error("two different versions of `{file}` meet here: one {first}, and one {second}")]
    TwoVersions { file: String, first: String, second: String },

    #[error("unknown native `{name}`")]
    UnknownNative { name: String, nearest: Option<String> },
    #[error("`{name}` takes {wanted}, found {found}")]
    ArgumentCount { name: String, wanted: Arity, found: usize, summary: &'static str },
}

impl Problem {
    /// What was most likely meant by the text that it points at.
    pub fn replacement(&self) -> Option<String> {
        match self {
            Problem::UnknownInstruction { nearest, .. }
            | Problem::Syntax(SyntaxError::Page(PageError::UnknownCommand { nearest, .. })) => {
                nearest.map(str::to_owned)
            }
            Problem::UndefinedLabel { nearest, .. } | Problem::UnknownNative { nearest, .. } => {
                nearest.clone()
            }
            Problem::Syntax(SyntaxError::CurlyQuote(_)) => Some("\"".into()),
            _ => None,
        }
    }

    pub fn hint(&self) -> Option<String> {
        Some(match self {
            Problem::Syntax(error) => error.hint()?,
            Problem::UnknownInstruction { nearest: Some(name), .. } => did_you_mean(name),
            Problem::UnknownInstruction { alone: true, .. } => {
                "a label needs a `:` after it".into()
            }
            Problem::UndefinedLabel { nearest, .. } | Problem::UnknownNative { nearest, .. } => {
                did_you_mean(nearest.as_ref()?)
            }
            Problem::OperandCount { forms, .. } => format!("write {forms}"),
            Problem::OperandKind { advice, .. } => advice.clone(),
            Problem::ArgumentCount { name, summary, .. } if !summary.is_empty() => {
                format!("`{name}`: {summary}")
            }
            Problem::Use { cause, .. } => cause.hint()?,
            Problem::UseAmidCode => "move the `use` to the top, and `call` the file's code".into(),
            Problem::ColonInSegment(_) => {
                "put a `/` before the `:`; or write `%3A`, if a colon is meant".into()
            }
            Problem::NoSuchRegister(_) => "the registers are r0 to r15".into(),
            Problem::NameAsArgument(name) => format!(
                "for text, write \"{name}\"; for a local, name it in an `enter` above; for a label, `mov` or `lea` it into a register"
            ),
            Problem::CellAsArgument => "`load` the cell into a register first".into(),
            Problem::LocalAsTarget(name) => format!(
                "go through a register: write `mov r15, {name}`, and then `r15` here, as in `call r15`"
            ),
            Problem::ClosedLocal { .. } => {
                "use it between its `enter` and its `leave`, or `mov` it to a register before that"
                    .into()
            }
            Problem::AmbiguousLocal(_) => {
                "`leave` the inner frame on each way that opens one".into()
            }
            Problem::NoScope(_) => "put a label without a dot, such as `main:`, above it".into(),
            Problem::NotData(_) => "`lea` loads the address of code".into(),
            Problem::TwoVersions { .. } => "rebuild the image from the same source".into(),
            _ => return None,
        })
    }
}
