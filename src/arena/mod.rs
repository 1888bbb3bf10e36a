//! Arenas: byte buffers with typed slots, for binary formats, for C and for dense arrays.

mod error;
mod free_list;
#[cfg(machine_code)]
pub(crate) mod layout;
mod scalar;
mod shape;
mod slots;
mod store;

pub(crate) use error::ArenaError;
pub(crate) use scalar::Scalar;
pub(crate) use shape::Shape;
pub(crate) use slots::SlotId;
pub(crate) use store::{Arena, Arenas};
