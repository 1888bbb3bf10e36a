//! What goes with a region's machine code.

use crate::flow::{InlinedCall, RegisterTypes};
use crate::vm::jit::runtime::Site;
use crate::vm::jit::snapshot::Snapshot;

/// A place where a run can come into machine code.
#[derive(Clone)]
pub(in crate::vm::jit) struct Entry {
    pub offset: u32,
    /// What the code assumes there.
    pub types: RegisterTypes,
    /// How many instructions the code there has yet to subtract from the fuel.
    pub unpaid: i32,
}

/// What machine code refers to by index.
#[derive(Default)]
pub(in crate::vm::jit) struct Tables {
    pub snapshots: Vec<Snapshot>,
    pub sites: Vec<Site>,
    pub inlined: Vec<InlinedCall>,
    /// The code takes this many memory cells to be there, and does not check.
    pub cells_assumed: usize,
    /// Likewise for the places of literals, though each may be empty.
    pub literals_assumed: usize,
}

impl Tables {
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.snapshots) + size_of_val(&*self.sites) + size_of_val(&*self.inlined)
    }
}
