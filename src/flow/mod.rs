//! Control flow and types over verified code.
//!
//! All that is known here of an instruction is its `Effect`, and of a native its `Signature`.

// Much of this is only for the JIT.
#![cfg_attr(not(machine_code), allow(dead_code, unused_imports))]

#[cfg(feature = "cli")]
pub(crate) mod certain;
mod code;
mod explore;
mod flags;
mod graph;
mod inlining;
mod types;

pub(crate) use code::{Code, FrameShape, Instruction, NativeCall, literal_types};
pub(crate) use explore::Start;
pub(crate) use flags::live_flags;
pub(crate) use graph::{Graph, InlinedCall, InlinedId, Node, NodeId, NodeKind, PerNode};
pub(crate) use inlining::{MAX_INLINED_DEPTH, is_inlined};
pub(crate) use types::{RegisterTypes, infer_types};
