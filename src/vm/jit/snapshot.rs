//! Snapshots, which tell how to bring the `Machine` up to date after a side exit.

use crate::flow::{InlinedCall, InlinedId};
use crate::isa::{Address, REGISTER_COUNT};
use crate::value::Value;
use crate::vm::machine::Machine;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    /// The instruction needs the interpreter, or the fuel is low.
    Guard,
    /// A loaded value had another type than was guessed.
    WrongGuess,
    /// The region ends here.
    Boundary,
}

#[derive(Clone, Copy)]
pub(super) struct Snapshot {
    /// The instruction that has not run.
    pub at: Address,
    pub cause: Cause,
    /// Instructions that have run, and were not yet taken from the fuel.
    pub uncharged: i32,
    /// A bit for each Flint register whose number is in a processor's register.
    pub ints: u16,
    pub floats: u16,
    /// The innermost inlined call around the exit. Such calls have not pushed their return
    /// addresses, so `restore` does.
    pub inlined: Option<InlinedId>,
}

/// The contents of the processor's registers at an exit, indexed by Flint register.
#[derive(Default)]
#[repr(C)]
pub(super) struct Numbers {
    pub ints: [i64; REGISTER_COUNT],
    pub floats: [f64; REGISTER_COUNT],
}

impl Snapshot {
    pub fn restore(&self, machine: &mut Machine, numbers: &Numbers, calls: &[InlinedCall]) {
        let mut unstored = self.ints | self.floats;
        while unstored != 0 {
            let index = unstored.trailing_zeros() as usize;
            unstored &= unstored - 1;
            match &mut machine.registers[index] {
                Value::Int(int) => *int = numbers.ints[index],
                Value::Float(float) => *float = numbers.floats[index],
                Value::Str(_) | Value::Json(_) | Value::Bytes(_) => {
                    unreachable!("tags are always right")
                }
            }
        }
        make_calls(machine, self.inlined, calls);
        machine.pc = self.at;
    }
}

fn make_calls(machine: &mut Machine, innermost: Option<InlinedId>, calls: &[InlinedCall]) {
    if let Some(call) = innermost.map(|id| calls[id.index()]) {
        make_calls(machine, call.outer, calls);
        machine.call(call.site).expect("machine code keeps room for the calls that it inlines");
    }
}
