//! All that a VM holds besides the program's own state: output, host state and what may stop it.

use std::any::Any;
use std::io::{self, Write};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::error::Fault;
use super::meter::Meter;
use crate::arena::Arenas;

pub(crate) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// Marks a run that a native has suspended, and holds the future to await. `None` means that the
/// native needs a thread on which it may block.
pub(super) struct Suspended(pub Option<BoxFuture<Box<dyn Any + Send>>>);

/// Natives may get through this many bytes before the clock and the cancel flag are looked at.
pub(super) const POLL_WORK: usize = 256 << 10;

/// Stops a [`Vm`](crate::Vm)'s run from another thread.
#[derive(Clone, Debug, Default)]
pub struct CancelHandle(Arc<AtomicBool>);

impl CancelHandle {
    /// Makes the current run, or else the next one, fail soon with
    /// [`Fault::Cancelled`](crate::Fault::Cancelled). A reset withdraws the request.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    #[inline]
    pub(super) fn withdraw(&self) {
        self.0.store(false, Ordering::Relaxed);
    }
}

pub(super) enum Output {
    Standard,
    Captured(Vec<u8>),
    Writer(Box<dyn Write + Send>),
}

impl Output {
    pub fn flush(&mut self) -> io::Result<()> {
        match self {
            Output::Standard => io::stdout().flush(),
            Output::Captured(_) => Ok(()),
            Output::Writer(writer) => writer.flush(),
        }
    }
}

/// At most one value of each type.
#[derive(Default)]
pub(super) struct States(Vec<Box<dyn Any + Send>>);

impl States {
    #[inline]
    pub fn get<T: Any>(&mut self) -> Option<&mut T> {
        self.0.iter_mut().find_map(|state| state.downcast_mut())
    }

    pub fn peek<T: Any>(&self) -> Option<&T> {
        self.0.iter().find_map(|state| state.downcast_ref())
    }

    pub fn set<T: Any + Send>(&mut self, state: T) {
        match self.get() {
            Some(old) => *old = state,
            None => self.0.push(Box::new(state)),
        }
    }

    pub fn take<T: Any>(&mut self) -> Option<T> {
        let position = self.0.iter().position(|state| state.is::<T>())?;
        self.0.swap_remove(position).downcast().ok().map(|state| *state)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn clear(&mut self) {
        // `Vec::clear` costs a function call even on an empty list, and the list is empty at the
        // start of nearly every run.
        if !self.0.is_empty() {
            self.0.clear();
        }
    }
}

/// Why a run has to stop between two instructions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Interruption {
    Halt,
    Cancel,
    Deadline,
    Pause,
}

/// What stops a run from outside.
#[derive(Default)]
pub(super) struct StopConditions {
    pub cancel: CancelHandle,
    pub deadline: Option<Instant>,
    /// How far the deadline lay from the start.
    pub timeout: Duration,
    /// How far past the deadline the next native may work. It grows with each timeout, so that a
    /// slow native can finish in a run that is resumed. See `Vm::resume`.
    pub overtime: Duration,
}

impl StopConditions {
    /// Whether a native has to give up in the middle of its work, and with what.
    pub fn reason_to_give_up(&self) -> Option<Fault> {
        if self.cancel.is_cancelled() {
            self.cancel.withdraw();
            return Some(Fault::Cancelled);
        }
        let latest = self.deadline?.checked_add(self.overtime)?;
        (latest <= Instant::now()).then_some(Fault::Timeout(self.timeout))
    }
}

pub(super) struct Host {
    pub meter: Meter,
    pub output: Output,
    /// The state that the embedder has set. It outlives a reset.
    pub states: States,
    pub arenas: Arenas,
    /// Resources that natives hold, such as a transaction. They are dropped however the run ends.
    pub held: States,
    /// Plain data that natives keep for the run. Unlike `held`, it does not prevent a stopped run
    /// from being resumed.
    pub memos: States,
    /// What a native keeps only while the run goes on without a pause. See `Call::until_pause`.
    pub until_pause: Option<Box<dyn Any + Send>>,
    pub stop: StopConditions,
    /// When to hand control back, on a thread that must not be held up. While this is set, the run
    /// also pauses before a blocking native.
    pub pause_at: Option<Instant>,
    /// Whether somebody will await the future of a native that suspends the run.
    pub may_suspend: bool,
    /// Set by a native that ends the run.
    pub halted: bool,
    /// Whether the native that is running was called by `ntry`.
    pub is_trying: bool,
    /// Bytes that natives have got through since the last poll.
    pub work: usize,
}

impl Host {
    pub fn new(memory_limit: usize) -> Host {
        Host {
            meter: Meter::new(memory_limit),
            output: Output::Standard,
            states: States::default(),
            arenas: Arenas::default(),
            held: States::default(),
            memos: States::default(),
            until_pause: None,
            stop: StopConditions::default(),
            pause_at: None,
            may_suspend: false,
            halted: false,
            is_trying: false,
            work: 0,
        }
    }

    #[inline]
    pub fn reset(&mut self) {
        self.meter = Meter::new(self.meter.limit());
        self.arenas.reset();
        self.held.clear();
        self.may_suspend = false;
        self.stop.cancel.withdraw();
        if let Output::Captured(bytes) = &mut self.output {
            bytes.clear();
        }
    }

    /// Whether the run has to stop before its next instruction.
    pub fn poll(&mut self) -> Option<Interruption> {
        (self.work, self.stop.overtime) = (0, Duration::ZERO);
        if self.halted {
            return Some(Interruption::Halt);
        }
        if self.stop.cancel.is_cancelled() {
            return Some(Interruption::Cancel);
        }
        let now = self.stop.deadline.or(self.pause_at).map(|_| Instant::now())?;
        let passed = |moment: Option<Instant>| moment.is_some_and(|moment| moment <= now);
        if passed(self.stop.deadline) {
            Some(Interruption::Deadline)
        } else {
            passed(self.pause_at).then_some(Interruption::Pause)
        }
    }
}
