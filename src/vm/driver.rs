//! Starts runs and feeds the engine fuel, a slice at a time.
//!
//! Between slices is the one place where budgets, deadlines, cancellation and pauses take effect.

use std::time::{Duration, Instant};

use super::error::{Failure, Fault, RuntimeError};
use super::exit::Exit;
use super::host::Interruption;
use super::interpreter::{SLICE, is_end_of_code};
use super::limits::Budget;
use super::{Entry, Vm};
use crate::isa::Address;

/// How far a run got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    Finished,
    /// Its time on this thread is up. It can go on with [`Vm::proceed`].
    Paused,
    /// As `Paused`, but the next instruction calls a native that has to wait.
    Blocked,
}

/// The budget spent and the deadline, for several runs that share one set of limits, such as a
/// request's hooks and its handler.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    instructions: u64,
    deadline: Option<Instant>,
}

impl Vm {
    /// The usage at the end of the last run.
    pub(crate) fn usage(&self) -> Usage {
        Usage { instructions: self.spent, deadline: self.host.stop.deadline }
    }

    /// Makes the run that has just begun continue under an earlier run's budget and deadline.
    /// `bytes` is the memory carried over from that run, which counts against this run's limit.
    pub(crate) fn inherit_limits(&mut self, usage: Usage, bytes: usize) {
        self.budget.iter_mut().for_each(|budget| budget.spent = usage.instructions);
        self.host.stop.deadline = usage.deadline;
        self.host.meter.add(bytes);
        self.host.meter.pin(bytes);
    }

    /// Prepares a run from address 0.
    #[inline]
    pub(crate) fn begin_run(&mut self, budget: Option<u64>) {
        self.machine.unwind();
        self.machine.pc = Address(0);
        self.host.held.clear();
        self.host.memos.clear();
        #[cfg(machine_code)]
        self.tier.begin_run();
        self.host.stop.overtime = Duration::ZERO;
        self.start_limits(budget);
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
    fn start_limits(&mut self, limit: Option<u64>) {
        let (timeout, stop) = (self.limits.timeout, &mut self.host.stop);
        self.budget = Some(Budget { limit, spent: 0 });
        stop.timeout = timeout.unwrap_or_default();
        stop.deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        self.host.halted = false;
    }

    /// As [`Vm::start_limits`], for a run that was stopped, if there is one.
    pub(super) fn renew_limits(&mut self) {
        if self.budget.is_some() {
            self.start_limits(self.limits.budget);
        }
    }

    /// When the run's timeout began. A run with a deadline derives this from it, which saves
    /// reading the clock.
    pub(crate) fn started(&self) -> Instant {
        let stop = &self.host.stop;
        stop.deadline.map_or_else(Instant::now, |deadline| deadline - stop.timeout)
    }

    /// Runs until the end or a fault. With `pause_at`, it also stops soon after that moment, and
    /// before any blocking native.
    pub(crate) fn proceed(&mut self, pause_at: Option<Instant>) -> Result<Progress, RuntimeError> {
        let Some(mut budget) = self.budget else {
            return Err(self.error(Fault::NotResumable, None));
        };
        self.host.pause_at = pause_at;
        let outcome = self.run_slices(&mut budget);
        (self.spent, self.host.until_pause) = (budget.spent, None);
        let is_paused = matches!(outcome, Ok(Progress::Paused | Progress::Blocked));
        let is_stopped =
            matches!(outcome, Err(Fault::Budget(_) | Fault::Timeout(_) | Fault::Cancelled));
        self.budget = (is_paused || is_stopped && self.host.held.is_empty()).then_some(budget);
        if !is_paused {
            self.host.held.clear();
        }
        outcome.map_err(|fault| self.error(fault, Some(self.machine.pc)))
    }

    #[inline]
    fn run_slices(&mut self, budget: &mut Budget) -> Result<Progress, Fault> {
        // The run has just started or resumed, so only a cancellation is checked before the first
        // slice.
        let mut interruption = self.host.stop.cancel.is_cancelled().then_some(Interruption::Cancel);
        loop {
            match interruption {
                None => {}
                Some(Interruption::Halt) => return Ok(Progress::Finished),
                Some(Interruption::Pause) => return Ok(Progress::Paused),
                Some(Interruption::Deadline) => return Err(Fault::Timeout(self.host.stop.timeout)),
                Some(Interruption::Cancel) => {
                    self.host.stop.cancel.withdraw();
                    return Err(Fault::Cancelled);
                }
            }
            let left = budget.limit.map_or(u64::MAX, |limit| limit - budget.spent);
            let (exit, spent) = self.run_slice(left);
            budget.spent += u64::from(spent);
            match exit {
                Exit::Finished | Exit::Halted => return Ok(Progress::Finished),
                Exit::Fault(fault) => {
                    if let Fault::Timeout(timeout) = *fault {
                        let overtime = &mut self.host.stop.overtime;
                        let more = timeout.max(Duration::from_millis(1));
                        *overtime = overtime.saturating_mul(2).saturating_add(more);
                    }
                    return Err(*fault);
                }
                Exit::Blocked => return Ok(Progress::Blocked),
                Exit::OutOfFuel if Some(budget.spent) == budget.limit => {
                    return Err(Fault::Budget(budget.spent));
                }
                Exit::OutOfFuel | Exit::Interrupted => interruption = self.host.poll(),
            }
        }
    }

    /// Runs at most `left` instructions, and says how many it ran.
    #[inline]
    fn run_slice(&mut self, left: u64) -> (Exit, u32) {
        #[cfg(machine_code)]
        if self.jit != super::Jit::Off && self.trace.is_none() {
            let (shared, is_eager) = (&*self.program.0, self.jit == super::Jit::Always);
            return super::jit::Engines {
                machine: &mut self.machine,
                host: &mut self.host,
                interpreter: &mut self.interpreter,
                tier: &mut self.tier,
                code: &shared.code,
                cache: &shared.compiled,
                is_eager,
            }
            .run(left);
        }
        let mut slice = SLICE;
        if let Some(trace) = &mut self.trace {
            slice = 1;
            if left > 0 && !is_end_of_code(self.program.module().words(), self.machine.pc.index()) {
                trace(self.machine.pc);
            }
        }
        let given = left.min(slice.into()) as u32;
        let mut fuel = given;
        let code = &self.program.0.code;
        let exit = self.interpreter.run(&mut self.machine, &mut self.host, code, &mut fuel);
        (exit, given - fuel)
    }

    #[cold]
    fn error(&self, fault: Fault, address: Option<Address>) -> RuntimeError {
        let depth = if address.is_some() { self.machine.depth } else { 0 };
        RuntimeError(Box::new(Failure {
            fault: fault.without_kind(),
            address,
            callers: self.machine.call_sites[..depth].iter().rev().copied().collect(),
            image: self.program.0.code.image.clone(),
            module: self.program.0.code.module_index,
        }))
    }
}
