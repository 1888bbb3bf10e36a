//! The one description of each native, for the compiler, the VM and the flow analysis.

use std::collections::BTreeMap;
use std::fmt;

use crate::diagnostic::count;
use crate::isa::failure::FailureKind;
use crate::value::types::{ANY, NONE, Types};

/// The natives that a program is checked against, by name.
pub(crate) type Signatures = BTreeMap<String, Signature>;

#[derive(Clone, Copy)]
pub(crate) struct Signature {
    pub effect: Effect,
    /// The types that each argument may have. The last stands for all further ones.
    parameters: &'static [Types],
    pub arity: Arity,
    /// `NONE` if it returns no value.
    pub result: Types,
    /// Narrows the result's types, given those of the arguments.
    narrowing: Option<fn(&[Types]) -> Types>,
    pub intrinsic: Option<Intrinsic>,
    /// Whether the run never goes on past it.
    pub ends_run: bool,
    /// The kind of an error that names none.
    pub failure: FailureKind,
    /// One line of documentation.
    pub summary: &'static str,
}

/// What a native does besides giving a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    /// Nothing, and the result depends only on the arguments.
    Pure,
    /// As `Pure`, but the result is the first argument, changed. The change is made in place if
    /// nothing else holds the value.
    Updates,
    /// It reads or changes something besides its arguments.
    Impure,
    /// As `Impure`, and it may block, so it never runs on a connection's thread. Its effects cannot
    /// be undone, so the VM does not interrupt it, and it must watch the deadline itself.
    Waits,
    /// As `Waits`, but it is called on any thread, and waits through `Call::wait`.
    Suspends,
}

macro_rules! intrinsics {
    ($($name:ident)*) => {
        /// A native that both engines know, and run without a general call in its usual cases.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Intrinsic {
            $($name,)*
        }

        impl Intrinsic {
            pub const ALL: &[Intrinsic] = &[$(Intrinsic::$name),*];

            /// A call with more arguments than this goes the general way.
            pub const MAX_ARGUMENTS: usize = 7;

            pub fn select<P: PerIntrinsic>(self) -> P::Output {
                match self {
                    $(Intrinsic::$name => P::of::<{ Intrinsic::$name as usize }>(),)*
                }
            }
        }
    };
}

intrinsics! {
    JsonNull JsonBool JsonArray JsonObject JsonFromInt JsonFromStr JsonToInt JsonToFloat
    JsonToBool JsonToStr JsonGet JsonHas JsonLen JsonSet JsonPush JsonAt JsonPut JsonAppend
    StringLen StringEquals StringSlice StringConcat StringFromInt StringCodeAt StringFrom
    StringEscapeHtml
    MathAbs MathMin MathMax MathFloor MathCeil MathToInt MathToFloat MathSqrt
    ArenaGet ArenaSet ArenaLoad ArenaStore
}

/// A function that an engine has compiled once for each intrinsic, by its index in `ALL`.
pub(crate) trait PerIntrinsic {
    type Output;

    fn of<const INDEX: usize>() -> Self::Output;
}

impl Effect {
    /// Describes a native with this effect that takes exactly these parameters.
    pub const fn of(
        self,
        parameters: &'static [Types],
        result: Types,
        summary: &'static str,
    ) -> Signature {
        let arity = Arity::exactly(parameters.len());
        Signature {
            effect: self,
            parameters,
            arity,
            result,
            narrowing: None,
            intrinsic: None,
            ends_run: false,
            failure: match self {
                Effect::Pure | Effect::Updates | Effect::Impure => FailureKind::Invalid,
                Effect::Waits | Effect::Suspends => FailureKind::Failed,
            },
            summary,
        }
    }
}

/// The build cache's key is made from this output, so it must show all that a build depends on.
impl fmt::Debug for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Signature").field(&self.arity).field(&self.summary).finish()
    }
}

impl Signature {
    /// Of a host's native we know only how many arguments it takes.
    pub const fn foreign(arity: Arity) -> Signature {
        Signature { arity, failure: FailureKind::Failed, ..Effect::Impure.of(&[ANY], ANY, "") }
    }

    /// The last `count` parameters may be left out.
    pub const fn optional(self, count: usize) -> Signature {
        Signature { arity: Arity { min: self.arity.min - count, ..self.arity }, ..self }
    }

    /// The last parameter stands for any number of arguments.
    pub const fn variadic(self) -> Signature {
        Signature { arity: Arity::at_least(self.arity.min - 1), ..self }
    }

    pub const fn intrinsic(self, intrinsic: Intrinsic) -> Signature {
        Signature { intrinsic: Some(intrinsic), ..self }
    }

    pub const fn ending_the_run(self) -> Signature {
        Signature { ends_run: true, ..self }
    }

    pub const fn failing_as(self, failure: FailureKind) -> Signature {
        Signature { failure, ..self }
    }

    pub const fn narrowed(self, narrowing: fn(&[Types]) -> Types) -> Signature {
        Signature { narrowing: Some(narrowing), ..self }
    }

    /// The types that the argument at a position may have.
    pub fn parameter(&self, position: usize) -> Types {
        self.parameters.get(position).or(self.parameters.last()).copied().unwrap_or(NONE)
    }

    /// The result's types for arguments of these types. Their count must suit the arity.
    pub fn result_for(&self, arguments: &[Types]) -> Types {
        self.narrowing.map_or(self.result, |narrow| narrow(arguments).and(self.result))
    }
}

/// How many arguments a native takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arity {
    pub(crate) min: usize,
    /// `usize::MAX` for any number.
    pub(crate) max: usize,
}

impl Arity {
    /// The fewest.
    pub fn min(self) -> usize {
        self.min
    }

    /// The most, if there is a limit.
    pub fn max(self) -> Option<usize> {
        Some(self.max).filter(|max| *max != usize::MAX)
    }

    pub(crate) const fn exactly(count: usize) -> Arity {
        Arity { min: count, max: count }
    }

    pub(crate) const fn at_least(min: usize) -> Arity {
        Arity { min, max: usize::MAX }
    }

    #[inline(always)]
    pub(crate) fn allows(self, count: usize) -> bool {
        self.min <= count && count <= self.max
    }
}

impl fmt::Display for Arity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.max {
            usize::MAX => write!(f, "at least {}", count(self.min, "argument")),
            max if max == self.min => f.write_str(&count(max, "argument")),
            max => write!(f, "{} to {max} arguments", self.min),
        }
    }
}
