//! Why an engine stops.

use super::error::Fault;

/// After an exit, `Machine::pc` is the next instruction, or the one that failed.
pub(super) enum Exit {
    /// At the end of a file.
    Finished,
    /// After `hlt`.
    Halted,
    OutOfFuel,
    /// After a native, the host had a reason to stop.
    Interrupted,
    /// Before a native that has to wait, and may not on this thread.
    Blocked,
    Fault(Box<Fault>),
}

impl From<Box<Fault>> for Exit {
    #[inline(always)]
    fn from(fault: Box<Fault>) -> Exit {
        Exit::Fault(fault)
    }
}

impl From<Fault> for Exit {
    #[cold]
    #[inline(never)]
    fn from(fault: Fault) -> Exit {
        Exit::Fault(Box::new(fault))
    }
}
