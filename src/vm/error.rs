//! How a run fails.

use std::error::Error;
use std::fmt;
use std::time::Duration;

use crate::diagnostic::{Location, quote};
use crate::image::Image;
use crate::image::format::Module;
use crate::isa::failure::FailureKind;
use crate::isa::signature::Arity;
use crate::isa::{Address, MAX_CALL_DEPTH, MAX_FRAMES, MAX_STACK, MEMORY_CELLS, Operand, Register};
use crate::units::Size;
use crate::value::{JsonError, Type, Value};

/// What went wrong in a run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// A result does not fit in 64 bits.
    #[error("integer overflow")]
    Overflow,
    /// The right side of `div`, `mod` or `divf` is zero.
    #[error("division by zero")]
    DivisionByZero,
    /// The amount of a shift is not from 0 to 63.
    #[error("cannot shift by {0}: the amount must be from 0 to 63")]
    Shift(i64),
    /// An operand or an argument has the wrong type.
    #[error(transparent)]
    Type(Mismatch),
    /// The stack holds too few values.
    #[error("stack underflow")]
    StackUnderflow,
    /// The stack is full.
    #[error("stack overflow: the limit is {MAX_STACK} values")]
    StackOverflow,
    /// Too many calls are nested.
    #[error("call depth exceeds the limit of {MAX_CALL_DEPTH}")]
    CallDepth,
    /// Too many frames are open.
    #[error("open frames exceed the limit of {MAX_FRAMES}")]
    FrameDepth,
    /// `leave` or a local was used outside any frame.
    #[error("no frame is open")]
    NoFrame,
    /// A local belongs to another frame than the newest.
    #[error("the newest frame has no such local")]
    NoLocal,
    /// `load` or `store` was given this address.
    #[error("invalid memory address {0}: cells go from 0 to {last}", last = MEMORY_CELLS - 1)]
    MemoryAddress(i64),
    /// Control was sent to this address.
    #[error("address {0} is outside the program")]
    CodeAddress(i64),
    /// No native of this name is registered.
    #[error("unknown native `{}`", quote(.0))]
    UnknownNative(String),
    /// The host has not allowed what a native was asked to do. The text says what that was.
    #[error("{0}")]
    Forbidden(String),
    /// A native was called with too few or too many arguments.
    #[error("takes {wanted}, found {found}")]
    #[non_exhaustive]
    ArgumentCount {
        /// What it takes.
        wanted: Arity,
        /// What it was given.
        found: usize,
    },
    /// `ncallr` called a native that returns nothing.
    #[error("returned no value; call it with `ncall`")]
    NoValue,
    /// JSON is malformed or nests too deep.
    #[error(transparent)]
    Json(#[from] JsonError),
    /// A native failed. A host can downcast this to its own error.
    #[error(transparent)]
    Native(Box<dyn Error + Send + Sync>),
    /// A native panicked with this message.
    #[error("the native panicked: {}", quote(.0))]
    Panic(String),
    /// The run used up this budget. [`Vm::resume`](crate::Vm::resume) goes on from there.
    #[error("the instruction budget of {0} is used up")]
    Budget(u64),
    /// The program's values would need more than this many bytes.
    #[error("the memory limit of {} is exceeded", Size(*.0 as u64))]
    Memory(usize),
    /// The run took longer than this. It can be resumed.
    #[error("the timeout of {0:?} has passed")]
    Timeout(Duration),
    /// A [`CancelHandle`](crate::CancelHandle) stopped the run. It can be resumed.
    #[error("the run was cancelled")]
    Cancelled,
    /// The program's output could not be written.
    #[error("cannot write the output: {0}")]
    Output(std::io::Error),
    /// [`Vm::call`](crate::Vm::call) was given a name that is no global code label.
    #[error("no code label is named `{}`", quote(.0))]
    UnknownLabel(String),
    /// [`Vm::resume`](crate::Vm::resume) found no run to go on with.
    #[error("there is no run to resume")]
    NotResumable,
    /// The mapped file was overwritten during the run.
    #[error("the image changed while it was running")]
    ImageChanged,
}

/// A native's error when too many runs are waiting for what it needs. A server answers 503.
#[derive(Debug, thiserror::Error)]
#[error("too many runs are waiting for this")]
pub(crate) struct Overloaded;

/// A value of the wrong type.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mismatch {
    /// The register that holds it, unless it came from the stack, a frame or a literal.
    pub register: Option<Register>,
    /// Its position among a native's arguments, counted from 1.
    pub argument: Option<usize>,
    /// The type that it has.
    pub found: Type,
    wanted: &'static str,
    preview: String,
}

impl Mismatch {
    /// The types that would do, in words.
    pub fn wanted(&self) -> &str {
        self.wanted
    }

    #[cold]
    #[inline(never)]
    pub(super) fn fault(
        register: Option<Register>,
        argument: Option<usize>,
        wanted: &'static str,
        value: &Value,
    ) -> Box<Fault> {
        let (found, preview) = (value.type_of(), value.preview());
        Box::new(Fault::Type(Mismatch { register, argument, wanted, found, preview }))
    }
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.argument, self.register) {
            (Some(position), Some(register)) => write!(f, "argument {position} ({register})")?,
            (Some(position), None) => write!(f, "argument {position}")?,
            (None, Some(register)) => write!(f, "{register}")?,
            (None, None) => f.write_str("the operand")?,
        }
        write!(f, " must be {}, found {} {}", self.wanted, self.found, self.preview)
    }
}

impl Error for Mismatch {}

/// What a native returns when it fails. Any error, or a string, converts into it with `?`.
#[derive(Debug)]
pub struct NativeError(pub(super) Box<Fault>);

impl NativeError {
    /// What the run will fail with.
    pub fn fault(&self) -> &Fault {
        self.0.classified().map_or(&self.0, |classified| &classified.fault)
    }

    /// Chooses the `kind` that `ntry` reports, which for a host's own error is otherwise `failed`.
    /// An error that ends the run, such as a timeout, still ends it.
    ///
    /// ```
    /// use flint::{FailureKind, NativeError, Natives, Program, Register::R0, Vm};
    ///
    /// let mut natives = Natives::new();
    /// natives.register("app.load", |_: &str| -> Result<i64, NativeError> {
    ///     Err(NativeError::from("no such report").with_kind(FailureKind::NotFound))
    /// });
    /// let mut vm = Vm::new(&Program::new(&flint::compile("ntry r0, app.load, \"q3\"")?, &natives));
    /// vm.run()?;
    /// assert_eq!(vm.register(R0).to_string(), r#"{"kind":"not_found","message":"no such report"}"#);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn with_kind(self, kind: FailureKind) -> NativeError {
        NativeError(Box::new(match self.0.without_kind() {
            fault @ (Fault::Native(_) | Fault::Json(_)) => {
                Fault::Native(Box::new(Classified { kind, fault }))
            }
            fault => fault,
        }))
    }
}

/// A fault whose kind was chosen, on its way to `ntry`. A host never sees it.
#[derive(Debug, thiserror::Error)]
#[error("{fault}")]
struct Classified {
    kind: FailureKind,
    fault: Fault,
}

impl Fault {
    fn classified(&self) -> Option<&Classified> {
        if let Fault::Native(error) = self { error.downcast_ref() } else { None }
    }

    pub(super) fn chosen_kind(&self) -> Option<FailureKind> {
        self.classified().map(|classified| classified.kind)
    }

    pub(super) fn without_kind(self) -> Fault {
        let Fault::Native(error) = self else { return self };
        error.downcast::<Classified>().map_or_else(Fault::Native, |classified| classified.fault)
    }
}

impl fmt::Display for NativeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<E: Into<Box<dyn Error + Send + Sync>>> From<E> for NativeError {
    #[cold]
    fn from(error: E) -> NativeError {
        NativeError(error.into().downcast::<Fault>().unwrap_or_else(|error| {
            Box::new(
                error.downcast::<JsonError>().map_or_else(Fault::Native, |json| Fault::Json(*json)),
            )
        }))
    }
}

/// A failed run: the [`Fault`], where it happened, and the calls that led there.
///
/// ```
/// # use flint::{Fault, Natives, Program, Vm};
/// let image = flint::compile("mov r0, 1\ndiv r0, r0, 0")?;
/// let error = Vm::new(&Program::new(&image, &Natives::new())).run().unwrap_err();
/// assert!(matches!(error.fault(), Fault::DivisionByZero));
/// assert_eq!(error.to_string(), "main.fl:2: `div`: division by zero");
/// # Ok::<(), flint::CompileError>(())
/// ```
pub struct RuntimeError(pub(super) Box<Failure>);

/// Addresses become lines only when asked for, as a host may fail and resume many times.
pub(super) struct Failure {
    pub fault: Fault,
    pub address: Option<Address>,
    /// Innermost first.
    pub callers: Vec<Address>,
    pub image: Image,
    pub module: usize,
}

impl RuntimeError {
    /// What went wrong.
    pub fn fault(&self) -> &Fault {
        &self.0.fault
    }

    /// The instruction that failed, or that would have run next. Absent if no run began.
    pub fn address(&self) -> Option<Address> {
        self.0.address
    }

    /// The file and line of that instruction.
    pub fn location(&self) -> Option<Location> {
        Some(self.module().locate(self.0.address?))
    }

    /// The `call` instructions that had not returned, innermost first.
    pub fn callers(&self) -> impl ExactSizeIterator<Item = Location> {
        self.0.callers.iter().map(|at| self.module().locate(*at))
    }

    /// The fault with the instruction or native that raised it, and without the place.
    pub fn message(&self) -> String {
        match self.culprit() {
            Some(culprit) => format!("`{}`: {}", quote(culprit), self.fault()),
            None => self.fault().to_string(),
        }
    }

    /// The error and its nearest callers, on one line.
    pub(crate) fn with_callers(&self) -> String {
        let callers = self.callers().take(4).map(|caller| format!(", called from {caller}"));
        self.to_string() + &callers.collect::<String>()
    }

    pub(crate) fn caller_addresses(&self) -> &[Address] {
        &self.0.callers
    }

    pub(crate) fn module(&self) -> &Module<'_> {
        &self.0.image.modules()[self.0.module]
    }

    fn culprit(&self) -> Option<&str> {
        use Fault::{Budget, Cancelled, Timeout, UnknownNative};
        if matches!(self.fault(), Budget(_) | Timeout(_) | Cancelled | UnknownNative(_)) {
            return None;
        }
        let word = self.module().word(self.0.address?)?;
        match word.immediate_kind() {
            Some(Operand::Site) => {
                Some(self.module().native_name(self.module().site(word.index())?))
            }
            _ => Some(word.op()?.mnemonic()),
        }
    }
}

impl fmt::Display for RuntimeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.location().zip(self.address()) {
            Some((place, at)) if place.line.is_none() => write!(f, "{place} (address {at}): ")?,
            Some((place, _)) => write!(f, "{place}: ")?,
            None => {}
        }
        f.write_str(&self.message())
    }
}

impl fmt::Debug for RuntimeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RuntimeError").field(&self.to_string()).finish()
    }
}

impl Error for RuntimeError {}
