//! What compiled code is handed, and the functions that it calls.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use crate::isa::{Op, Slot, Word};
use crate::value::Value;
use crate::vm::host::Host;
use crate::vm::interpreter::Exit;
use crate::vm::machine::Machine;
use crate::vm::natives::Native;
use crate::vm::program::Bound;

/// Where a buffer of the machine's starts, and how many items it has.
pub(super) struct View {
    pub start: *mut Value,
    pub length: usize,
}

impl From<&mut [Value]> for View {
    fn from(items: &mut [Value]) -> View {
        View { start: items.as_mut_ptr(), length: items.len() }
    }
}

/// One visit to compiled code. Only memory can move during it: growing the others means leaving.
pub(super) struct Context<'a> {
    /// This context again. A pointer that arrived in an argument's register, or is due in one,
    /// would be shuffled between registers inside loops.
    pub own: *mut Context<'a>,
    pub machine: *mut Machine,
    pub stack: View,
    pub locals: View,
    pub memory: View,
    /// The address plus the fuel that is left.
    pub horizon: u64,
    /// Set when a native stopped the run.
    pub exit: Option<Exit>,
    host: &'a mut Host,
    program: &'a Bound,
    borrows: PhantomData<&'a mut Machine>,
}

impl<'a> Context<'a> {
    pub fn new(
        machine: &'a mut Machine,
        host: &'a mut Host,
        program: &'a Bound,
        fuel: u32,
    ) -> Context<'a> {
        Context {
            stack: (&mut *machine.stack.slots).into(),
            locals: (&mut *machine.locals.slots).into(),
            memory: machine.memory.as_mut_slice().into(),
            horizon: u64::from(machine.pc.0) + u64::from(fuel),
            own: std::ptr::null_mut(),
            machine,
            exit: None,
            host,
            program,
            borrows: PhantomData,
        }
    }

    fn parts(&mut self) -> (&mut Machine, &mut Host, &'a Bound) {
        // SAFETY: the context borrows the machine, and compiled code is waiting for us to return.
        (unsafe { &mut *self.machine }, self.host, self.program)
    }
}

/// A call of a native, with everything looked up.
pub(super) struct BoundSite {
    pub native: Native,
    pub registers: Box<[u8]>,
    pub destination: Option<Slot>,
}

/// What a function here answers: go on, or leave before the instruction.
pub(super) const DONE: u64 = 0;
const LEAVE: u64 = 1;

fn answer<T, E>(outcome: Result<T, E>) -> u64 {
    if outcome.is_ok() { DONE } else { LEAVE }
}

pub(super) extern "C" fn call_native(context: &mut Context<'_>, site: &BoundSite) -> u64 {
    let (machine, host, _) = context.parts();
    answer(
        site.native
            .call(machine, host, &site.registers, site.destination)
            .map_err(|exit| context.exit = Some(exit)),
    )
}

/// Runs one of the instructions that only write a register and are not worth machine code.
pub(super) extern "C" fn execute(context: &mut Context<'_>, word: u64) -> u64 {
    let (machine, _, program) = context.parts();
    let raw = word.to_le_bytes();
    match Word::from_raw(raw).op() {
        Some(Op::MovText) => answer(machine.mov_text(program.module(), (&raw).into())),
        Some(Op::Neg) => answer(machine.negate((&raw).into())),
        Some(Op::Typeof) => {
            machine.type_of((&raw).into());
            DONE
        }
        _ => LEAVE,
    }
}

pub(super) extern "C" fn touch_memory(context: &mut Context<'_>, address: i64) -> u64 {
    let (machine, _, program) = context.parts();
    let outcome = machine.touch_memory(program.module(), address);
    context.memory = machine.memory.as_mut_slice().into();
    answer(outcome)
}

/// Drops values that lie side by side, and leaves int 0 in each.
pub(super) unsafe extern "C" fn release(first: *mut Value, count: usize) -> u64 {
    // SAFETY: compiled code passes a part of one of the machine's buffers, and waits for us.
    unsafe { std::slice::from_raw_parts_mut(first, count) }.fill_with(Value::default);
    DONE
}

/// Compiled code never passes one value as both.
pub(super) extern "C" fn copy(to: &mut Value, from: &Value) -> u64 {
    to.set(from.clone());
    DONE
}

/// Moves a value, and leaves int 0.
pub(super) extern "C" fn take(to: &mut Value, from: &mut Value) -> u64 {
    to.set(std::mem::take(from));
    DONE
}
