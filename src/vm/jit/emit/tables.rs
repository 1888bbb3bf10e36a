//! What goes with a region's machine code.

use crate::flow::{InlinedCall, RegisterTypes};
use crate::vm::jit::runtime::Site;
use crate::vm::jit::snapshot::Snapshot;

/// A place where a run can come into machine code.
#[derive(Clone)]
pub(in crate::vm::jit) struct Entry {
    pub offset: u32,
    /// The register types that the code assumes at this entry.
    pub types: RegisterTypes,
    /// The code at this entry will subtract this many earlier instructions from the fuel. A run
    /// that enters here has not run them, so they are added to its fuel first.
    pub uncharged: i32,
}

/// What machine code refers to by index.
#[derive(Default)]
pub(in crate::vm::jit) struct Tables {
    pub snapshots: Vec<Snapshot>,
    pub sites: Vec<Site>,
    pub inlined: Vec<InlinedCall>,
    /// The code uses this many memory cells with no bounds check, so they are created on entry.
    pub cells_assumed: usize,
    /// The same for the slots of `Machine::literals`, though a slot may not be filled yet.
    pub literals_assumed: usize,
}

impl Tables {
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.snapshots) + size_of_val(&*self.sites) + size_of_val(&*self.inlined)
    }
}
