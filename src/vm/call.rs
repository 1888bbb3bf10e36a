//! One call of a native: what the native sees, and how the VM makes the call.

use std::any::Any;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use super::argument::Argument;
use super::error::{Fault, Mismatch, NativeError};
use super::exit::Exit;
use super::host::{Host, Output, POLL_WORK, Suspended};
use super::machine::Machine;
use crate::arena::Arenas;
use crate::isa::Slot;
use crate::value::{Allowance, Bytes, Census, Json, Str, Value, Writer};

/// What a native can reach while it runs. A closure gets it by taking `&mut Call` first.
pub struct Call<'a> {
    machine: &'a Machine,
    host: &'a mut Host,
    registers: &'a [u8],
    /// The result. For a native that updates its first argument, it starts as that argument.
    pub(super) result: Option<Value>,
    /// What this call has allocated, which a census may not find in any value yet.
    charged: usize,
    /// The value of `Host::work` at which to check the deadline next. It is `usize::MAX` for a
    /// native that must not be stopped halfway.
    next_poll: usize,
}

/// Calls `function` with the arguments in `registers`, and puts its result in `destination`.
///
/// This is inlined into each native, so a result goes from the processor's registers straight to
/// the VM's. Copying it through memory would stall the processor.
#[inline(always)]
pub(super) fn call_native<const UPDATES_FIRST: bool>(
    machine: &mut Machine,
    host: &mut Host,
    registers: &[u8],
    destination: Option<Slot>,
    function: impl FnOnce(&mut Call<'_>) -> Result<(), NativeError>,
) -> Result<(), Exit> {
    // If the first argument is also the destination, the result will overwrite it. So we move the
    // value out instead of cloning it, and the native can update it in place.
    let mut lent = None;
    let result = match registers {
        [first, others @ ..] if UPDATES_FIRST => {
            let register = Slot(*first);
            let subject = &mut machine.registers[register.index()];
            if destination == Some(register) && others.iter().all(|other| other != first) {
                lent = Some(register);
                Some(std::mem::take(subject))
            } else {
                Some(subject.clone())
            }
        }
        _ => None,
    };

    let mut call = Call { machine, host, registers, result, charged: 0, next_poll: POLL_WORK };
    let outcome = catch_unwind(AssertUnwindSafe(|| function(&mut call)));
    if let Err(error) = outcome.unwrap_or_else(|panic| Err(panicked(&*panic))) {
        if let Some((register, subject)) = lent.zip(call.result) {
            *machine.at(register) = subject;
        }
        return Err(exit_for(error, host));
    }
    if let Some(register) = destination {
        match call.result {
            Some(value) => machine.at(register).set(value),
            None if host.halted => {}
            None => return Err(Fault::NoValue.into()),
        }
    }
    if host.work >= POLL_WORK && host.poll().is_some() { Err(Exit::Interrupted) } else { Ok(()) }
}

#[cold]
#[inline(never)]
fn exit_for(error: NativeError, host: &Host) -> Exit {
    if host.held.peek::<Suspended>().is_some() { Exit::Blocked } else { Exit::Fault(error.0) }
}

#[cold]
fn panicked(payload: &(dyn Any + Send)) -> NativeError {
    let message = payload.downcast_ref::<String>().map(String::as_str);
    let message = message.or(payload.downcast_ref::<&str>().copied());
    Fault::Panic(message.unwrap_or_default().to_owned()).into()
}

impl<'a> Call<'a> {
    /// The arguments, in order.
    #[inline]
    pub fn arguments(&self) -> impl ExactSizeIterator<Item = &'a Value> + use<'a> {
        self.values().map(Value::publish)
    }

    /// As [`Call::arguments`], without publishing the values. Our own natives keep them in the VM.
    #[inline]
    pub(crate) fn values(&self) -> impl ExactSizeIterator<Item = &'a Value> + use<'a> {
        let machine = self.machine;
        self.registers.iter().map(|bits| &machine.registers[Slot(*bits).index()])
    }

    /// The host's state of this type, which [`Vm::set_state`](crate::Vm::set_state) put there.
    #[inline]
    pub fn state<T: Any>(&mut self) -> Result<&mut T, NativeError> {
        let missing = || format!("the host has set no `{}`", std::any::type_name::<T>()).into();
        self.host.states.get().ok_or_else(missing)
    }

    /// As [`Call::state`], for state that may well be absent.
    #[inline]
    pub(crate) fn find_state<T: Any>(&mut self) -> Option<&mut T> {
        self.host.states.get()
    }

    /// Ends the run when this native returns, as `hlt` would.
    pub fn halt(&mut self) {
        self.host.halted = true;
        self.force_poll();
    }

    /// When the run times out. A native that waits should give up by then.
    pub fn deadline(&self) -> Option<Instant> {
        self.host.stop.deadline
    }

    /// Writes to the program's output, as `debug.print` does.
    pub fn write(&mut self, text: &str) -> Result<(), NativeError> {
        let bytes = text.as_bytes();
        // A write can wait for its reader for any time.
        self.force_poll();
        if matches!(self.host.output, Output::Captured(_)) {
            self.pin(bytes.len())?;
        }
        let written = match &mut self.host.output {
            Output::Standard => io::stdout().write_all(bytes),
            Output::Captured(captured) => captured.write_all(bytes),
            Output::Writer(writer) => writer.write_all(bytes),
        };
        Ok(written.map_err(Fault::Output)?)
    }

    pub(crate) fn flush(&mut self) -> Result<(), NativeError> {
        Ok(self.host.output.flush().map_err(Fault::Output)?)
    }

    /// The error for a native that gave up waiting at the deadline.
    pub(crate) fn timed_out(&self) -> NativeError {
        Fault::Timeout(self.host.stop.timeout).into()
    }

    /// The argument at `position`, counted from 0, as the type that a closure would declare.
    #[inline(always)]
    pub(crate) fn argument<A: Argument>(
        &mut self,
        position: usize,
    ) -> Result<A::Borrowed<'a>, NativeError> {
        let register = Slot(self.registers[position]);
        let value = &self.machine.registers[register.index()];
        match value {
            Value::Str(text) => self.spend(text.len()),
            Value::Bytes(bytes) => self.spend(bytes.len()),
            Value::Int(_) | Value::Float(_) | Value::Json(_) => {}
        }
        A::read(value).ok_or_else(|| self.mismatch(position, A::WANTED, value))
    }

    /// As [`Call::argument`], for one that may be left out.
    #[inline(always)]
    pub(crate) fn optional<A: Argument>(
        &mut self,
        position: usize,
    ) -> Result<Option<A::Borrowed<'a>>, NativeError> {
        (position < self.registers.len()).then(|| self.argument::<A>(position)).transpose()
    }

    /// Whether `ntry` made this call, so that the program will go on after a failure.
    pub(crate) fn failure_is_handled(&self) -> bool {
        self.host.is_trying
    }

    #[cold]
    pub(crate) fn mismatch(
        &self,
        position: usize,
        wanted: &'static str,
        found: &Value,
    ) -> NativeError {
        let register = self.registers.get(position).and_then(|slot| Slot(*slot).register());
        NativeError(Mismatch::fault(register, Some(position + 1), wanted, found))
    }

    /// The first argument of a native that updates it. It must stay as it is if the native fails.
    #[inline(always)]
    pub(crate) fn subject(&mut self) -> &mut Value {
        self.result.get_or_insert_default()
    }

    /// The error for a subject that is not of the `wanted` type.
    #[cold]
    pub(crate) fn subject_mismatch(&self, wanted: &'static str) -> NativeError {
        self.mismatch(0, wanted, self.result.as_ref().unwrap_or(&Value::Int(0)))
    }

    /// Counts work on this many bytes, so that many quick calls do not hide a deadline. A loop
    /// that can run for long uses [`Allowance::work`], which can also end it.
    #[inline(always)]
    pub(crate) fn spend(&mut self, bytes: usize) {
        self.host.work = self.host.work.saturating_add(bytes);
    }

    pub(crate) fn memory_limit(&self) -> usize {
        self.host.meter.limit()
    }

    /// Counts work of unknown size, so that the clock is read when this native returns.
    pub(crate) fn force_poll(&mut self) {
        self.spend(POLL_WORK);
    }

    /// Asks for memory that is about to be allocated.
    #[inline(always)]
    pub(crate) fn charge(&mut self, bytes: usize) -> Result<(), NativeError> {
        self.spend(bytes);
        self.charged = self.charged.saturating_add(bytes);
        self.host.meter.take(bytes).map_or_else(|| self.recount(), Ok)
    }

    #[cold]
    #[inline(never)]
    fn recount(&mut self) -> Result<(), NativeError> {
        self.force_poll();
        let (may_stop, mut reason) = (self.next_poll != usize::MAX, None);
        let must_stop = &mut || {
            reason = may_stop.then(|| self.host.stop.reason_to_give_up()).flatten();
            reason.is_some()
        };
        let roots = self.machine.values().chain(&self.result);
        let fits = self.host.meter.recount(roots, self.charged, must_stop);
        fits.ok_or_else(|| reason.unwrap_or(Fault::Memory(self.memory_limit())).into())
    }

    #[cold]
    #[inline(never)]
    fn poll(&mut self) -> Result<(), NativeError> {
        #[cfg(test)]
        POLLS.set(POLLS.get() + 1);
        self.next_poll = self.host.work.saturating_add(POLL_WORK);
        self.host.stop.reason_to_give_up().map_or(Ok(()), |reason| Err(reason.into()))
    }

    /// Turns off the checks for a timeout or a cancellation during this call. A native needs this
    /// if its effects cannot be undone or repeated.
    #[inline(always)]
    pub(super) fn run_to_the_end(&mut self) {
        self.next_poll = usize::MAX;
    }

    /// Asks for memory that is kept outside any value, until [`Call::unpin`] or a reset.
    pub(crate) fn pin(&mut self, bytes: usize) -> Result<(), NativeError> {
        self.charge(bytes)?;
        self.charged -= bytes;
        self.host.meter.pin(bytes);
        Ok(())
    }

    pub(crate) fn unpin(&mut self, bytes: usize) {
        self.host.meter.unpin(bytes);
    }

    /// Counts memory that is already allocated. If it does not fit, the next allocation fails.
    pub(crate) fn count(&mut self, bytes: usize) {
        self.host.meter.add(bytes);
    }

    /// Counts the result of a host's native, which was made without asking.
    pub(super) fn charge_result(&mut self) -> Result<(), NativeError> {
        self.force_poll();
        let bytes = self.result.as_ref().map_or(0, |result| Census::of(result, self.values()));
        self.host.meter.take(bytes).map_or_else(|| self.recount(), Ok)
    }

    /// A copy of some text, within the memory limit.
    #[inline]
    pub(crate) fn text(&mut self, text: &str) -> Result<Str, NativeError> {
        self.charge(Str::cost(text.len()))?;
        Ok(Str::local(text))
    }

    /// A copy of some pieces as bytes, within the memory limit.
    pub(crate) fn bytes(&mut self, pieces: &[&[u8]]) -> Result<Bytes, NativeError> {
        self.charge(Bytes::cost(pieces.iter().map(|piece| piece.len()).sum()))?;
        Ok(Bytes::local(pieces))
    }

    /// Appends to the subject, which must be a string.
    #[inline(always)]
    pub(crate) fn append(&mut self, tail: &str) -> Result<(), NativeError> {
        let Some(Value::Str(text)) = &self.result else { return Err(self.subject_mismatch("str")) };
        self.charge(text.append_cost(tail.len()))?;
        if let Some(Value::Str(text)) = &mut self.result {
            text.append(tail);
        }
        Ok(())
    }

    /// A value's display form, within the memory limit.
    #[inline]
    pub(crate) fn display_text(&mut self, value: &Value) -> Result<Str, NativeError> {
        if let Value::Str(text) = value {
            return Ok(text.clone());
        }
        match value.as_int().or_else(|| value.as_json()?.as_int()).map(Str::from_int) {
            Some(digits) => self.charge(Str::cost(digits.len())).map(|()| digits),
            None => self.write_out(value),
        }
    }

    #[inline(never)]
    fn write_out(&mut self, value: &Value) -> Result<Str, NativeError> {
        let mut writer = Writer::new();
        writer.value(value, self)?;
        writer.finish(self)
    }

    #[inline]
    pub(crate) fn arenas(&mut self) -> &mut Arenas {
        &mut self.host.arenas
    }

    /// Keeps something until a native takes it, or the run stops. A run that stops while it holds
    /// anything cannot be resumed.
    pub(crate) fn hold<T: Any + Send>(&mut self, resource: T) {
        self.host.held.set(resource);
    }

    pub(crate) fn held<T: Any>(&mut self) -> Option<&mut T> {
        self.host.held.get()
    }

    pub(crate) fn take_held<T: Any>(&mut self) -> Option<T> {
        self.host.held.take()
    }

    /// What [`Call::set_memo`] has kept in this run.
    pub(crate) fn memo<T: Any>(&self) -> Option<&T> {
        self.host.memos.peek()
    }

    pub(crate) fn set_memo<T: Any + Send>(&mut self, memo: T) {
        self.host.memos.set(memo);
    }

    /// Storage for something, such as a database's read lock, that must not be kept while the run
    /// waits or calls out. It is emptied when the run stops or pauses, and before any host's
    /// native.
    pub(crate) fn until_pause(&mut self) -> &mut Option<Box<dyn Any + Send>> {
        &mut self.host.until_pause
    }

    /// Whether this thread may block without delaying other runs.
    pub(crate) fn may_block(&self) -> bool {
        self.host.pause_at.is_none()
    }

    pub(super) fn may_suspend(&self) -> bool {
        self.host.may_suspend
    }

    /// Stops the run from suspending, if its thread may block. A run that holds a lock needs this:
    /// otherwise the runs that wait for the lock could take every thread, and leave none on which
    /// the holder could resume.
    pub(crate) fn keep_thread(&mut self) {
        self.host.may_suspend &= !self.may_block();
    }

    /// Whether this string is one of the image's literals, and was not built at run time. A short
    /// literal is recognised only if `may_be_sql` gave it an address.
    pub(crate) fn is_literal(&self, text: &Str) -> bool {
        !text.is_short()
            && self
                .machine
                .literals
                .iter()
                .filter_map(Json::as_text)
                .any(|literal| literal.is_same(text))
    }
}

impl Allowance for Call<'_> {
    type Refusal = NativeError;

    #[inline(always)]
    fn charge(&mut self, bytes: usize) -> Result<(), NativeError> {
        Call::charge(self, bytes)
    }

    /// Fails at the deadline, or on a cancellation. The native must not have changed anything yet.
    #[inline(always)]
    fn work(&mut self, bytes: usize) -> Result<(), NativeError> {
        self.spend(bytes);
        if self.host.work > self.next_poll { self.poll() } else { Ok(()) }
    }
}

#[cfg(test)]
thread_local! {
    /// How often natives have looked at the clock in the middle of their work.
    pub(crate) static POLLS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}
