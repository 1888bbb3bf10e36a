//! What an instruction does, in the terms that an analysis needs. Each row of the table has one.

use crate::value::types::{NONE, Types};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Effect {
    /// The types that it accepts in registers `a`, `b` and `c`, or `NONE` for one that it does not
    /// read. What a native reads is in its `Signature`.
    pub reads: [Types; 3],
    /// What it writes to `a`.
    pub result: Option<Written>,
    pub control: Control,
    pub flags: Option<Access>,
    pub cell: Option<Access>,
    pub local: Option<Access>,
    pub frame: Option<FrameChange>,
    /// How many values it takes from the stack, and how many it then puts there.
    pub pops: u8,
    pub pushes: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Written {
    Typed(Types),
    /// A value of the type that `b` has.
    LikeB,
    /// Whatever a cell, a local or the stack held.
    Stored,
    OfNative,
}

/// Where control goes next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Control {
    Next,
    /// To the target, or else to the next instruction.
    Branch,
    Jump,
    JumpToRegister,
    Call,
    CallRegister,
    Return,
    Stop,
}

impl Control {
    /// Whether it leads to the label in its word.
    pub fn has_target(self) -> bool {
        matches!(self, Control::Branch | Control::Jump | Control::Call)
    }

    pub fn falls_through(self) -> bool {
        matches!(self, Control::Next | Control::Branch | Control::Call | Control::CallRegister)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
    Update,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FrameChange {
    Open,
    /// It also drops what was pushed since the frame was opened, and restores the registers that
    /// were saved then.
    Close,
}

/// An instruction that goes on with the next and does nothing. The table adds to it.
pub(super) const NEXT: Effect = Effect {
    reads: [NONE; 3],
    result: None,
    control: Control::Next,
    flags: None,
    cell: None,
    local: None,
    frame: None,
    pops: 0,
    pushes: 0,
};

pub(super) const fn goes(control: Control) -> Effect {
    Effect { control, ..NEXT }
}

pub(super) const fn writes(result: Written) -> Effect {
    Effect { result: Some(result), ..NEXT }
}

pub(super) const fn sets(types: Types) -> Effect {
    writes(Written::Typed(types))
}

impl Effect {
    pub(super) const fn a(self, types: Types) -> Effect {
        Effect { reads: [types, self.reads[1], self.reads[2]], ..self }
    }

    pub(super) const fn b(self, types: Types) -> Effect {
        Effect { reads: [self.reads[0], types, self.reads[2]], ..self }
    }

    pub(super) const fn c(self, types: Types) -> Effect {
        Effect { reads: [self.reads[0], self.reads[1], types], ..self }
    }

    pub(super) const fn flags(self, access: Access) -> Effect {
        Effect { flags: Some(access), ..self }
    }

    pub(super) const fn cell(self, access: Access) -> Effect {
        Effect { cell: Some(access), ..self }
    }

    pub(super) const fn local(self, access: Access) -> Effect {
        Effect { local: Some(access), ..self }
    }

    pub(super) const fn frame(self, change: FrameChange) -> Effect {
        Effect { frame: Some(change), ..self }
    }

    pub(super) const fn stack(self, pops: u8, pushes: u8) -> Effect {
        Effect { pops, pushes, ..self }
    }

    /// Whether it depends on the stack's height, or changes it. A frame remembers that height.
    pub fn uses_stack(&self) -> bool {
        self.pops + self.pushes > 0 || self.frame.is_some()
    }
}
