//! What machine code is handed, and the functions that it calls.

#![allow(unsafe_code)]

use std::ptr;

use super::snapshot::Numbers;
use crate::arena::layout::SlotTable;
use crate::flow::MAX_INLINED_DEPTH;
use crate::isa::signature::PerIntrinsic;
use crate::isa::{Flags, MAX_CALL_DEPTH, MAX_STACK, RawWord, Slot};
use crate::value::{Json, Types, Value};
use crate::vm::exit::Exit;
use crate::vm::host::Host;
use crate::vm::intrinsics::{self, Arguments};
use crate::vm::linked::Linked;
use crate::vm::machine::Machine;
use crate::vm::site::BoundSite;

/// Machine code stays this far within the limits, so that an inlined call can never pass one.
pub(super) const DEPTH_LIMIT: usize = MAX_CALL_DEPTH - MAX_INLINED_DEPTH;
pub(super) const STACK_LIMIT: usize = MAX_STACK - MAX_INLINED_DEPTH;

/// The pointers and bounds that machine code needs often. The prologue copies them to the top of
/// the processor's stack, where they are reached without a base register of their own.
///
/// The buffers never move during a visit, since growing one is left to the interpreter.
#[repr(C)]
pub(super) struct Shadow {
    pub visit: *mut Visit,
    /// The bytes that may still be allocated: `Meter::room`.
    pub room: *mut usize,
    pub slots: *const SlotTable,
    pub literals: *const Json,
    pub cells: *mut Value,
    pub cell_count: usize,
    pub stack_start: *mut Value,
    pub stack_end: *mut Value,
    pub locals: *mut Value,
    pub locals_capacity: usize,
    /// The newest frame's locals.
    pub frame_start: *mut Value,
    pub frame_length: usize,
    pub flags: Comparison,
}

/// Flint's flags in a form that two `setcc` instructions can store. A NaN sets both fields.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub(super) struct Comparison {
    pub is_less: bool,
    pub is_greater: bool,
}

impl From<Flags> for Comparison {
    fn from(flags: Flags) -> Comparison {
        let is = |wanted| flags == wanted || flags == Flags::UNORDERED;
        Comparison { is_less: is(Flags::LESS), is_greater: is(Flags::GREATER) }
    }
}

impl From<Comparison> for Flags {
    fn from(comparison: Comparison) -> Flags {
        match (comparison.is_less, comparison.is_greater) {
            (false, false) => Flags::EQUAL,
            (true, false) => Flags::LESS,
            (false, true) => Flags::GREATER,
            (true, true) => Flags::UNORDERED,
        }
    }
}

/// The state of one visit: a stay in machine code, from entry to exit. The pointers are valid until
/// the visit ends.
#[repr(C)]
pub(super) struct Visit {
    pub shadow: Shadow,
    pub machine: *mut Machine,
    pub host: *mut Host,
    pub code: *const Linked,
    pub sites: *const Site,
    pub fuel: i64,
    pub stack_top: *mut Value,
    pub numbers: Numbers,
    /// Set when a native stopped the run.
    pub stop: Option<Exit>,
}

impl Visit {
    /// # Safety
    ///
    /// The caller must have been called by machine code, so that nothing else is using the machine
    /// or the host.
    #[inline(always)]
    unsafe fn parts<'a>(&self) -> (&'a mut Machine, &'a mut Host) {
        // SAFETY: the visit borrows both.
        unsafe { (&mut *self.machine, &mut *self.host) }
    }

    pub fn stack_height(&self, top: *mut Value) -> usize {
        (top.addr() - self.shadow.stack_start.addr()) / size_of::<Value>()
    }
}

/// A call of a native, with everything looked up.
pub(super) struct Site {
    pub bound: BoundSite,
    pub word: RawWord,
    /// The register that gets the result, if one does.
    pub destination: Option<Slot>,
    /// The types that the following code assumes the result to have.
    pub result: Types,
}

/// The status that a helper returns. On `STOP`, machine code takes a side exit.
pub(super) const GO_ON: u64 = 0;
const STOP: u64 = 1;

/// Each function that machine code calls takes the visit, and up to two words.
pub(super) type Helper = *const ();

/// The index of a site and the slot for its result, in one word.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Callee {
    pub site: u32,
    pub destination: u32,
}

impl Callee {
    pub fn to_bits(self) -> i64 {
        i64::from(self.destination) << 32 | i64::from(self.site)
    }
}

pub(super) unsafe extern "sysv64" fn call_native(visit: &mut Visit, callee: Callee) -> u64 {
    // SAFETY: machine code calls this, with one of its sites, and the visit borrows the program.
    let ((machine, host), site, code) =
        unsafe { (visit.parts(), &*visit.sites.add(callee.site as usize), &*visit.code) };
    let stop = match site.bound.call(machine, host, code.module(), (&site.word).into()) {
        // Machine code trusts the signature's result type, and could take a number for a pointer if
        // that were wrong. So a result of any other type ends the visit.
        Ok(()) => match site.destination.map(|to| Types::of(machine.get(to))) {
            Some(types) if !types.is_within(site.result) => Exit::Interrupted,
            _ => return GO_ON,
        },
        Err(exit) => exit,
    };
    visit.stop = Some(stop);
    STOP
}

/// Selects a function that tries an intrinsic's usual cases before [`call_native`].
pub(super) struct CallIntrinsic;

impl PerIntrinsic for CallIntrinsic {
    type Output = Helper;

    fn of<const INDEX: usize>() -> Helper {
        unsafe extern "sysv64" fn call<const INDEX: usize>(
            visit: &mut Visit,
            callee: Callee,
            arguments: Arguments,
        ) -> u64 {
            // SAFETY: machine code calls this.
            let ((machine, host), to) = (unsafe { visit.parts() }, Slot(callee.destination as u8));
            match intrinsics::run::<INDEX>(machine, host, to, arguments) {
                Some(()) => GO_ON,
                // SAFETY: as above.
                None => unsafe { call_native(visit, callee) },
            }
        }
        call::<INDEX> as Helper
    }
}

/// What [`find_field`] returns when it has no address to give.
pub(super) const ABSENT: usize = 0;
pub(super) const NEEDS_THE_NATIVE: usize = 1;

/// The address of a field's value. Machine code searches only short lists by itself.
pub(super) extern "sysv64" fn find_field(_: &mut Visit, object: &Value, key: &Value) -> usize {
    match object.as_json().zip(intrinsics::small_text(key)) {
        Some((object, key)) => {
            object.field(key).map_or(ABSENT, |it| ptr::from_ref(it).expose_provenance())
        }
        None => NEEDS_THE_NATIVE,
    }
}

/// Drops a string, bytes or a JSON value, which machine code then overwrites.
pub(super) unsafe extern "sysv64" fn release(_: &mut Visit, _: usize, packed: *mut Json) {
    // SAFETY: all three are a `Packed`, and the code does not read it again.
    unsafe { packed.drop_in_place() }
}

/// Runs the first `mov` of a string literal that is too long to embed in machine code.
pub(super) unsafe extern "sysv64" fn mov_text(visit: &mut Visit, word: u64) -> u64 {
    // SAFETY: machine code calls this, and the visit borrows the program.
    let ((machine, _), code) = unsafe { (visit.parts(), &*visit.code) };
    machine.mov_text(code.module(), (&word.to_le_bytes()).into()).map_or(STOP, |()| GO_ON)
}

pub(super) unsafe extern "sysv64" fn type_of(visit: &mut Visit, word: u64) {
    // SAFETY: machine code calls this.
    unsafe { visit.parts() }.0.type_of((&word.to_le_bytes()).into());
}

/// Runs `leave`, given that a frame is open. Takes the top of the stack and returns the new top.
pub(super) unsafe extern "sysv64" fn leave(visit: &mut Visit, top: *mut Value) -> *mut Value {
    // SAFETY: machine code calls this.
    let (machine, _) = unsafe { visit.parts() };
    machine.stack.height = visit.stack_height(top);
    let _ = machine.leave();
    visit.shadow.stack_start.wrapping_add(machine.stack.height)
}
