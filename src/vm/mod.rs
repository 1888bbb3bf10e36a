//! The virtual machine: state, limits, the interpreter and the registry of natives.

mod argument;
mod arithmetic;
mod attempt;
mod call;
mod driver;
mod error;
mod exit;
mod frames;
mod host;
mod interpreter;
mod intrinsics;
#[cfg(machine_code)]
mod jit;
mod limits;
mod linked;
mod machine;
mod meter;
mod natives;
mod operations;
mod program;
mod site;
mod stack;
mod typed;
mod wait;

use std::any::Any;
use std::fmt;
use std::io::{self, Write};

pub(crate) use argument::Data;
pub use call::Call;
#[cfg(test)]
pub(crate) use call::POLLS;
pub(crate) use driver::{Progress, Usage};
pub(crate) use error::Overloaded;
pub use error::{Fault, Mismatch, NativeError, RuntimeError};
pub(crate) use host::BoxFuture;
pub use host::CancelHandle;
use host::{Host, Output};
use interpreter::Interpreter;
use limits::Budget;
pub use limits::Limits;
use machine::Machine;
pub use natives::Natives;
pub use program::Program;
pub(crate) use typed::Return;
pub(crate) use wait::{Wait, block_on};

use crate::isa::{Address, Register};
use crate::value::{Census, Value};

/// Where [`Vm::call`] starts. A `&str` or an [`Address`] converts into it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Entry<'a> {
    /// A global code label.
    Label(&'a str),
    /// An address, such as one from [`Program::label`].
    Address(Address),
}

impl<'a, T: AsRef<str> + ?Sized> From<&'a T> for Entry<'a> {
    fn from(label: &'a T) -> Entry<'a> {
        Entry::Label(label.as_ref())
    }
}

impl From<Address> for Entry<'_> {
    fn from(address: Address) -> Self {
        Entry::Address(address)
    }
}

/// When a [`Vm`] turns bytecode into machine code. The results are the same either way.
///
/// Every choice interprets without the `jit` feature, on a processor other than x86-64, and where
/// the host allows no machine code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Jit {
    /// Never.
    Off,
    /// Once code has run for long enough that compiling it is a small risk.
    #[default]
    Auto,
    /// Before the first instruction.
    Always,
}

/// One running copy of a [`Program`]: registers, stack, memory and limits.
///
/// Registers and memory last from one run to the next, until [`Vm::reset`]. Each run starts with
/// an empty stack and clear flags. A `Vm` can move between threads.
///
/// ```
/// use flint::{Natives, Program, Register::R0, Vm};
///
/// let image = flint::compile("double: add r0, r0, r0\nret")?;
/// let mut vm = Vm::new(&Program::new(&image, &Natives::new()));
/// vm.set_register(R0, 21);
/// vm.call("double")?;
/// assert_eq!(vm.register(R0).as_int(), Some(42));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Vm {
    program: Program,
    machine: Box<Machine>,
    host: Host,
    limits: Limits,
    /// The budget of the run that has begun and not ended, if there is one.
    budget: Option<Budget>,
    /// How many instructions the last run executed.
    spent: u64,
    interpreter: Interpreter,
    jit: Jit,
    #[cfg(machine_code)]
    tier: jit::Tier,
    /// Called with each instruction's address before the instruction runs.
    trace: Option<Box<dyn FnMut(Address) + Send>>,
}

impl Vm {
    /// A VM with the default [`Limits`], which prints to standard output.
    pub fn new(program: &Program) -> Vm {
        let limits = Limits::default();
        let (machine, host) = (Box::new(Machine::new()), Host::new(limits.memory));
        Vm {
            program: program.clone(),
            machine,
            host,
            limits,
            budget: None,
            spent: 0,
            interpreter: Interpreter::default(),
            jit: Jit::default(),
            #[cfg(machine_code)]
            tier: jit::Tier::default(),
            trace: None,
        }
    }

    /// Runs from address 0 until `hlt` or the end of the file.
    pub fn run(&mut self) -> Result<(), RuntimeError> {
        self.begin_run(self.limits.budget);
        self.finish()
    }

    /// As [`Vm::run`], with another budget for this run.
    pub fn run_with_instruction_limit(&mut self, budget: u64) -> Result<(), RuntimeError> {
        self.begin_run(Some(budget));
        self.finish()
    }

    /// Runs from a label or an address, until it returns or halts.
    ///
    /// The return address on the stack is the one past the last instruction.
    pub fn call<'a>(&mut self, entry: impl Into<Entry<'a>>) -> Result<(), RuntimeError> {
        self.begin_call(entry.into(), self.limits.budget)?;
        self.finish()
    }

    /// As [`Vm::call`], with another budget for this run.
    pub fn call_with_instruction_limit<'a>(
        &mut self,
        entry: impl Into<Entry<'a>>,
        budget: u64,
    ) -> Result<(), RuntimeError> {
        self.begin_call(entry.into(), Some(budget))?;
        self.finish()
    }

    /// Goes on with a run that ran out of budget or time, or was cancelled. It gets the budget and
    /// the time of the VM's [`Limits`] anew. One that stopped between `db.begin` and `db.commit`
    /// has rolled back, and cannot go on.
    ///
    /// A native that was stopped in the middle starts again. It gets twice as long at each try, so
    /// that it finishes eventually.
    ///
    /// ```
    /// # use flint::{Fault, Limits, Natives, Program, Register::R0, Vm};
    /// let image = flint::compile("again: add r0, r0, 1\ncmp r0, 1000\njl again")?;
    /// let mut vm = Vm::new(&Program::new(&image, &Natives::new()));
    /// vm.set_limits(Limits::default().with_budget(100));
    /// let mut outcome = vm.run();
    /// while outcome.as_ref().is_err_and(|error| matches!(error.fault(), Fault::Budget(_))) {
    ///     outcome = vm.resume();
    /// }
    /// assert_eq!(vm.register(R0).as_int(), Some(1000));
    /// # Ok::<(), flint::CompileError>(())
    /// ```
    pub fn resume(&mut self) -> Result<(), RuntimeError> {
        self.renew_limits();
        self.finish()
    }

    #[inline]
    fn finish(&mut self) -> Result<(), RuntimeError> {
        self.proceed(None).map(drop)
    }

    /// Puts registers, flags, stack and memory back as they were at the start, and drops captured
    /// output. Limits, host state and the choice of output stay.
    pub fn reset(&mut self) {
        self.machine.reset();
        self.host.reset();
        self.budget = None;
    }

    /// Reads a register.
    #[inline]
    pub fn register(&self, register: Register) -> &Value {
        self.machine.get(register.into()).publish()
    }

    /// Writes a register. The value counts against the memory limit from the program's next
    /// allocation on.
    #[inline]
    pub fn set_register(&mut self, register: Register, value: impl Into<Value>) {
        let value = value.into();
        if !matches!(value, Value::Int(_) | Value::Float(_)) {
            self.host.meter.add(Census::of(&value, std::iter::empty()));
        }
        self.machine.at(register.into()).set(value);
    }

    /// What the last run left on the stack, with the top last.
    pub fn stack(&self) -> &[Value] {
        let values = self.machine.stack.values();
        values.iter().map(Value::publish).for_each(drop);
        values
    }

    /// Reads a memory cell, if the address is below 4096.
    pub fn cell(&mut self, address: usize) -> Option<&Value> {
        if address >= self.machine.memory.len() {
            self.machine.touch_memory(self.program.module(), address.try_into().ok()?).ok()?;
        }
        self.machine.memory.get(address).map(Value::publish)
    }

    /// Sets the limits of later runs.
    pub fn set_limits(&mut self, limits: Limits) {
        self.limits = limits;
        self.host.meter.set_limit(limits.memory);
    }

    /// Chooses when to use machine code.
    pub fn set_jit(&mut self, jit: Jit) {
        self.jit = jit;
    }

    /// How many instructions this VM has executed as machine code.
    pub fn compiled_instructions(&self) -> u64 {
        #[cfg(machine_code)]
        return self.tier.executed;
        #[cfg(not(machine_code))]
        0
    }

    /// A handle with which another thread can stop this VM's runs.
    pub fn cancel_handle(&self) -> CancelHandle {
        self.host.stop.cancel.clone()
    }

    /// Stores the one value of its type that natives find with [`Call::state`].
    pub fn set_state<T: Any + Send>(&mut self, state: T) {
        self.host.states.set(state);
    }

    /// The stored value of this type.
    pub fn state<T: Any>(&self) -> Option<&T> {
        self.host.states.peek()
    }

    /// The stored value of this type, to change.
    pub fn state_mut<T: Any>(&mut self) -> Option<&mut T> {
        self.host.states.get()
    }

    /// Removes the stored value of this type.
    pub fn take_state<T: Any>(&mut self) -> Option<T> {
        self.host.states.take()
    }

    /// Sends what the program prints to a writer.
    pub fn set_output(&mut self, writer: impl Write + Send + 'static) {
        self.take_output();
        self.host.output = Output::Writer(Box::new(writer));
    }

    /// Keeps what the program prints for [`Vm::take_output`]. It counts against the memory limit.
    pub fn capture_output(&mut self) {
        if !matches!(self.host.output, Output::Captured(_)) {
            self.host.output = Output::Captured(Vec::new());
        }
    }

    /// Takes the output that was captured since the last call.
    pub fn take_output(&mut self) -> String {
        let Output::Captured(bytes) = &mut self.host.output else { return String::new() };
        self.host.meter.unpin(bytes.len());
        String::from_utf8(std::mem::take(bytes)).unwrap_or_default()
    }

    pub(crate) fn flush_output(&mut self) -> io::Result<()> {
        self.host.output.flush()
    }

    pub(crate) fn set_trace(&mut self, trace: impl FnMut(Address) + Send + 'static) {
        self.trace = Some(Box::new(trace));
    }
}

impl fmt::Debug for Vm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vm")
            .field("program", &self.program)
            .field("pc", &self.machine.pc)
            .field("registers", &&self.machine.registers[..Register::ALL.len()])
            .finish_non_exhaustive()
    }
}
