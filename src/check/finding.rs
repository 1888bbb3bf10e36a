//! What each check is given, and what it gives back.

use crate::flow::Instruction;
use crate::flow::certain::{Function, Program, State};
use crate::isa::Address;

/// A mistake, at an instruction.
pub(super) struct Finding {
    pub at: Address,
    pub name: &'static str,
    pub message: String,
    pub hint: String,
    /// The mnemonic that was meant, if replacing it is the whole fix.
    pub mnemonic: Option<&'static str>,
}

impl Finding {
    pub fn new(
        at: Address,
        name: &'static str,
        message: String,
        hint: impl Into<String>,
    ) -> Finding {
        Finding { at, name, message, hint: hint.into(), mnemonic: None }
    }
}

/// An instruction that a run may reach, and what holds before it.
#[derive(Clone, Copy)]
pub(super) struct Point<'p, 'a> {
    pub at: Address,
    pub instruction: &'p Instruction<'a>,
    pub state: &'p State,
    pub function: &'p Function,
    pub program: &'p Program<'a>,
}
