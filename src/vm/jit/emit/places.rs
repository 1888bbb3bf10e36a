//! Memory and the stack.
//!
//! This keeps the rules of a `Pile`: a spare slot holds an int.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value as Ssa};

use super::values::{INT_TAG, PAYLOAD, Spot, VALUE_BYTES};
use super::{Counter, Emitter};
use crate::isa::Register;
use crate::vm::jit::analysis::Kind;
use crate::vm::jit::runtime::{self, Context, View};
use crate::vm::jit::step::{Place, Step};

/// One of the machine's buffers of values.
#[derive(Clone, Copy)]
pub(super) enum Buffer {
    Stack,
    Locals,
    Memory,
}

impl Buffer {
    pub const ALL: [Buffer; 3] = [Buffer::Stack, Buffer::Locals, Buffer::Memory];

    /// The offset of its view in the context.
    fn view(self) -> usize {
        match self {
            Buffer::Stack => offset_of!(Context, stack),
            Buffer::Locals => offset_of!(Context, locals),
            Buffer::Memory => offset_of!(Context, memory),
        }
    }
}

pub(super) fn uses_stack(step: &Step) -> bool {
    step.is_call()
        || matches!(
            step,
            Step::Return
                | Step::Duplicate { .. }
                | Step::Enter { .. }
                | Step::Leave
                | Step::Swap
                | Step::Drop
                | Step::Read { from: Place::Stack, .. }
                | Step::Write { to: Place::Stack, .. }
        )
}

impl Emitter<'_> {
    /// Where a buffer starts is kept in a variable. Loading it for each access would make the
    /// address of every store wait for a load, and on some processors every later load for that.
    pub(super) fn locate(&mut self, buffer: Buffer) {
        let start = self.field(self.context, buffer.view() + offset_of!(View, start));
        self.builder.def_var(self.starts[buffer as usize], start);
    }

    fn length(&mut self, buffer: Buffer) -> Ssa {
        self.field(self.context, buffer.view() + offset_of!(View, length))
    }

    pub(super) fn value_in(&mut self, buffer: Buffer, index: Ssa) -> Spot {
        let start = self.builder.use_var(self.starts[buffer as usize]);
        let offset = self.builder.ins().imul_imm_s(index, VALUE_BYTES as i64);
        Spot(self.builder.ins().iadd(start, offset), 0)
    }

    /// Leaves unless the buffer has at least this many values.
    pub(super) fn require_length(&mut self, buffer: Buffer, needed: Ssa) {
        let length = self.length(buffer);
        let too_short = self.builder.ins().icmp(IntCC::UnsignedGreaterThan, needed, length);
        self.leave_if(too_short);
    }

    /// The value `depth` from the top of the stack, counted from 1, and its index.
    pub(super) fn below_top(&mut self, depth: u32) -> (Spot, Ssa) {
        let height = self.counter(Counter::StackHeight);
        let underflows = self.test(IntCC::UnsignedLessThan, height, depth.into());
        self.leave_if(underflows);
        let index = self.plus(height, -i64::from(depth));
        (self.value_in(Buffer::Stack, index), index)
    }

    /// Raises the stack, and gives the first of the new slots. Nothing may leave after this.
    pub(super) fn push_slots(&mut self, count: u32) -> Spot {
        let height = self.counter(Counter::StackHeight);
        let raised = self.plus(height, count.into());
        self.require_length(Buffer::Stack, raised);
        self.set_counter(Counter::StackHeight, raised);
        self.value_in(Buffer::Stack, height)
    }

    fn cell(&mut self, address: Register) -> Spot {
        let address = self.int(address);
        let is_outside = |this: &mut Self| {
            let length = this.length(Buffer::Memory);
            this.builder.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, address, length)
        };
        let touch = |this: &mut Self| {
            let context = this.own_context();
            this.call_rarely(runtime::touch_memory as *const (), context, address);
            this.locate(Buffer::Memory);
            let is_invalid = is_outside(this);
            this.leave_if(is_invalid);
        };
        let untouched = is_outside(self);
        self.either(untouched, touch, |_| {});
        self.value_in(Buffer::Memory, address)
    }

    pub(super) fn read_place(&mut self, to: Register, from: Place, expected: Kind) {
        let (spot, new_height) = match from {
            Place::Cell(address) => (self.cell(address), None),
            Place::Local(slot) => (self.local(slot), None),
            Place::Stack => {
                let (spot, index) = self.below_top(1);
                (spot, Some(index))
            }
        };
        if expected != Kind::Any {
            let number = self.guarded(spot, expected);
            self.write(to, expected, number);
            if expected == Kind::Float && new_height.is_some() {
                self.store_number(spot, Kind::Float, Kind::Int, number);
            }
        } else if new_height.is_some() {
            self.take(self.spot_of(to), spot);
        } else {
            self.copy(self.spot_of(to), spot);
        }
        if let Some(height) = new_height {
            self.set_counter(Counter::StackHeight, height);
        }
    }

    pub(super) fn write_place(&mut self, to: Place, from: Register) {
        let (spot, old) = match to {
            Place::Cell(address) => (self.cell(address), Kind::Any),
            Place::Local(slot) => self.local_to_write(slot),
            Place::Stack => (self.push_slots(1), Kind::Int),
        };
        match self.known(from) {
            Some((kind, number)) => self.store_number(spot, old, kind, number),
            None => self.copy(spot, self.spot_of(from)),
        }
    }

    pub(super) fn duplicate(&mut self, depth: u32, count: u32) {
        let (Spot(from, _), _) = self.below_top(depth);
        let Spot(to, _) = self.push_slots(count);
        for offset in (0..count as usize).map(|index| index * VALUE_BYTES) {
            self.copy(Spot(to, offset), Spot(from, offset));
        }
    }

    pub(super) fn swap(&mut self) {
        let (Spot(pair, _), _) = self.below_top(2);
        for offset in (0..VALUE_BYTES).step_by(8) {
            let (lower, upper) = (self.field(pair, offset), self.field(pair, offset + VALUE_BYTES));
            self.set_field(pair, offset, upper);
            self.set_field(pair, offset + VALUE_BYTES, lower);
        }
    }

    pub(super) fn drop_top(&mut self) {
        let (spot, index) = self.below_top(1);
        self.clear(spot);
        self.set_counter(Counter::StackHeight, index);
    }

    /// Leaves int 0 in a spot.
    pub(super) fn clear(&mut self, spot: Spot) {
        let tag = self.tag(spot);
        let is_other = self.test(IntCC::NotEqual, tag, INT_TAG);
        self.either(is_other, |this| this.release(spot), |_| {});
        let zero = self.constant(0);
        self.set_field(spot.0, spot.1 + PAYLOAD, zero);
    }
}
