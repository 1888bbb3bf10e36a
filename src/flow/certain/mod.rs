//! What is certain at an instruction, on every run that reaches it.
//!
//! The JIT's graph may guess, since machine code checks its guesses. A warning has no such check,
//! so this analysis assumes nothing wherever a host or a computed address can enter. Each function
//! is analysed separately, and a call is replaced by the summary of its callee.

mod liveness;
mod program;
mod state;
mod summaries;
mod transfer;
mod value;

pub(crate) use liveness::Liveness;
pub(crate) use program::{Function, Program};
pub(crate) use state::State;
pub(crate) use summaries::Analysis;
pub(crate) use value::Origin;
