//! Starts runs and feeds the engine fuel, a slice at a time.
//!
//! Between slices is the one place where budgets, deadlines, cancellation and pauses take effect.

use std::time::Instant;

use super::error::{Failure, Fault, RuntimeError};
use super::host::Interruption;
use super::interpreter::{Exit, interpret, is_free_stop};
use super::{Entry, Vm};
use crate::isa::Address;

/// Instructions between two looks at the clock: some tens of microseconds.
pub(super) const SLICE: u32 = 1 << 14;

/// How far a run got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    Finished,
    /// Its time on this thread is up. It can go on with [`Vm::proceed`].
    Paused,
    /// As `Paused`, but the next instruction calls a blocking native.
    Blocked,
}

/// A run that has begun and not ended.
#[derive(Clone, Copy)]
pub(super) struct Grant {
    budget: Option<u64>,
    spent: u64,
}

impl Vm {
    /// Prepares a run from address 0.
    #[inline]
    pub(crate) fn begin_run(&mut self, budget: Option<u64>) {
        self.machine.unwind();
        self.machine.pc = Address(0);
        self.host.held.clear();
        #[cfg(feature = "jit")]
        self.tier.begin_run();
        self.grant(budget);
    }

    /// Prepares a run that starts at `entry` and ends when that returns.
    #[inline]
    pub(crate) fn begin_call(
        &mut self,
        entry: Entry<'_>,
        budget: Option<u64>,
    ) -> Result<(), RuntimeError> {
        let end = self.program.module().end();
        let address = match entry {
            Entry::Address(address) if address <= end => Ok(address),
            Entry::Address(address) => Err(Fault::CodeAddress(address.0.into())),
            Entry::Label(name) => {
                self.program.label(name).ok_or_else(|| Fault::UnknownLabel(name.into()))
            }
        };
        let address = address.map_err(|fault| self.error(fault, None))?;
        self.begin_run(budget);
        self.machine.pc = address;
        self.machine.push(end.0.into()).map_err(|fault| self.error(*fault, None))
    }

    /// Gives the run a fresh budget and deadline.
    #[inline]
    pub(super) fn grant(&mut self, budget: Option<u64>) {
        let timeout = self.limits.timeout;
        self.grant = Some(Grant { budget, spent: 0 });
        self.host.timeout = timeout.unwrap_or_default();
        self.host.deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        self.host.halted = false;
    }

    /// When the run was granted its time, without another look at the clock if it has a deadline.
    pub(crate) fn started(&self) -> Instant {
        self.host.deadline.map_or_else(Instant::now, |deadline| deadline - self.host.timeout)
    }

    /// Runs until the end or a fault. With `pause_at`, it also stops soon after that moment, and
    /// before any blocking native.
    pub(crate) fn proceed(&mut self, pause_at: Option<Instant>) -> Result<Progress, RuntimeError> {
        let Some(mut grant) = self.grant else { return Err(self.error(Fault::NotResumable, None)) };
        self.host.pause_at = pause_at;
        let outcome = self.burn(&mut grant);
        let is_paused = matches!(outcome, Ok(Progress::Paused | Progress::Blocked));
        let is_stopped =
            matches!(outcome, Err(Fault::Budget(_) | Fault::Timeout(_) | Fault::Cancelled));
        self.grant = (is_paused || is_stopped && self.host.held.is_empty()).then_some(grant);
        if !is_paused {
            self.host.held.clear();
        }
        outcome.map_err(|fault| self.error(fault, Some(self.machine.pc)))
    }

    #[inline]
    fn burn(&mut self, grant: &mut Grant) -> Result<Progress, Fault> {
        // The clock was read just now, so only a cancellation can be waiting.
        let mut interruption = self.host.cancel.is_cancelled().then_some(Interruption::Cancel);
        loop {
            match interruption {
                None => {}
                Some(Interruption::Halt) => return Ok(Progress::Finished),
                Some(Interruption::Pause) => return Ok(Progress::Paused),
                Some(Interruption::Deadline) => return Err(Fault::Timeout(self.host.timeout)),
                Some(Interruption::Cancel) => {
                    self.host.cancel.withdraw();
                    return Err(Fault::Cancelled);
                }
            }
            let left = grant.budget.map_or(u64::MAX, |budget| budget - grant.spent);
            let (exit, spent) = self.run_slice(left);
            grant.spent += u64::from(spent);
            match exit {
                Exit::Finished | Exit::Halted => return Ok(Progress::Finished),
                Exit::Fault(fault) => return Err(*fault),
                Exit::Blocked => return Ok(Progress::Blocked),
                Exit::OutOfFuel if Some(grant.spent) == grant.budget => {
                    return Err(Fault::Budget(grant.spent));
                }
                Exit::OutOfFuel | Exit::Interrupted => interruption = self.host.poll(),
            }
        }
    }

    /// Runs at most `left` instructions, and says how many it ran.
    #[inline]
    fn run_slice(&mut self, left: u64) -> (Exit, u32) {
        #[cfg(feature = "jit")]
        if self.jit != super::Jit::Off && self.trace.is_none() {
            return self.run_tiered(left);
        }
        let mut slice = SLICE;
        if let Some(trace) = &mut self.trace {
            slice = 1;
            if left > 0 && !is_free_stop(self.program.module().words(), self.machine.pc.index()) {
                trace(self.machine.pc);
            }
        }
        let given = left.min(slice.into()) as u32;
        let mut fuel = given;
        let exit = interpret(&mut self.machine, &mut self.host, &self.program.0, &mut fuel);
        (exit, given - fuel)
    }

    #[cold]
    fn error(&self, fault: Fault, address: Option<Address>) -> RuntimeError {
        let depth = if address.is_some() { self.machine.depth } else { 0 };
        RuntimeError(Box::new(Failure {
            fault,
            address,
            callers: self.machine.call_sites[..depth].iter().rev().copied().collect(),
            image: self.program.0.image.clone(),
            module: self.program.0.module_index,
        }))
    }
}
