//! Frames and locals. As in the interpreter, a spare local holds int 0.

use std::mem::offset_of;

use super::emitter::{Emitter, field};
use super::variable::Variable;
use crate::flow::FrameShape;
use crate::isa::{MAX_FRAMES, Register};
use crate::value::layout::{PAYLOAD, VALUE_BYTES, tag};
use crate::value::types::{ANY, INT};
use crate::vm::jit::runtime::{self, Helper};
use crate::vm::jit::x64::Condition::{
    Above, AboveOrEqual, Below, BelowOrEqual, NotEqual, Overflow,
};
use crate::vm::jit::x64::Gpr::{self, Rax, Rcx, Rdx, Rsi};
use crate::vm::jit::x64::{Memory, Shift};
use crate::vm::machine::Frame;

/// A frame of up to this many locals is cleared without a call.
const FEW_LOCALS: usize = 12;

/// A field of the frame whose index is in `rax`.
fn in_frame(offset: usize) -> Memory {
    field!(Machine.frames).plus(offset as i32).indexed(Rax, size_of::<Frame>() as u8)
}

/// Where a frame that starts at the address in `rcx` keeps the registers that it saves.
fn saved_places(saved: u16) -> impl Iterator<Item = (Variable, Memory)> {
    let below = Register::in_mask(saved).rev().zip(1..);
    below.map(|(register, depth)| (register.into(), Rcx.at(-depth * VALUE_BYTES)))
}

/// The mask of the registers that this frame has saved.
fn saved_mask() -> Memory {
    field!(Machine.saved).indexed(Rax, size_of::<u16>() as u8)
}

impl Emitter<'_> {
    pub(super) fn local(&mut self, slot: usize) -> Memory {
        if slot >= self.state.locals {
            self.asm.cmp(field!(Shadow.frame_length), slot as i32);
            self.leave_if(BelowOrEqual);
            self.state.locals = slot + 1;
        }
        self.asm.mov(Rcx, field!(Shadow.frame_start));
        Rcx.at(slot as i32 * VALUE_BYTES)
    }

    pub(super) fn get_local(&mut self, to: Variable, slot: usize) {
        let local = self.local(slot);
        self.read(to, local);
    }

    pub(super) fn set_local(&mut self, slot: usize, from: Variable) {
        let local = self.local(slot);
        self.store_register(local, ANY, from);
    }

    pub(super) fn add_to_local(&mut self, slot: usize, by: i32) {
        let local = self.local(slot);
        self.asm.cmp(local, tag::INT);
        self.leave_if(NotEqual);
        self.asm.mov(Rax, local.plus(PAYLOAD));
        self.asm.add(Rax, by);
        self.leave_if(Overflow);
        self.asm.mov(local.plus(PAYLOAD), Rax);
    }

    /// Turns the index in a register into the address of that value in a buffer.
    fn index_to_address(&mut self, index: Gpr, start: Memory) {
        self.asm.imul(index, VALUE_BYTES);
        self.asm.add(index, start);
    }

    pub(super) fn enter(&mut self, FrameShape { locals, saved }: FrameShape) {
        /// Multiplying a multiple of three by this divides its low half by three.
        const INVERSE_OF_THREE: i32 = 0xAAAA_AAAB_u32.cast_signed();
        self.asm.mov(Rax, field!(Machine.frame_count));
        self.asm.cmp(Rax, MAX_FRAMES as i32);
        self.leave_if(AboveOrEqual);
        self.asm.mov(Rcx, field!(Machine.locals.height));
        self.asm.lea(Rdx, Rcx.at(locals as i32 + saved.count_ones() as i32));
        self.asm.cmp(Rdx, field!(Shadow.locals_capacity));
        self.leave_if(Above);
        self.asm.mov(field!(Machine.locals.height), Rdx);

        self.asm.mov(Rdx, field!(Machine.frame_base));
        self.asm.mov32(in_frame(offset_of!(Frame, outer_base)), Rdx);
        self.asm.mov(Rdx, self.stack_top());
        self.asm.sub(Rdx, field!(Shadow.stack_start));
        self.asm.shift(Shift::Right, Rdx, 3);
        self.asm.imul(Rdx, INVERSE_OF_THREE);
        self.asm.mov32(in_frame(offset_of!(Frame, stack_height)), Rdx);
        if saved != 0 {
            self.asm.mov(Rdx, i32::from(saved));
            self.asm.store16(saved_mask(), Rdx);
            self.asm.add(Rcx, saved.count_ones() as i32);
        }
        self.asm.add(Rax, 1);
        self.asm.mov(field!(Machine.frame_count), Rax);

        self.asm.mov(field!(Machine.frame_base), Rcx);
        self.index_to_address(Rcx, field!(Shadow.locals));
        self.asm.mov(field!(Shadow.frame_start), Rcx);
        self.asm.mov(field!(Shadow.frame_length), locals as i32);
        self.state.locals = locals;
        for (register, place) in saved_places(saved) {
            self.store_register(place, INT, register);
        }
    }

    /// The fast path expects the frame that the nearest `enter` above opens, with nothing left on
    /// the stack. A frame that saved other registers takes a side exit, and any other mismatch
    /// calls the runtime.
    pub(super) fn leave_frame(&mut self, FrameShape { locals, saved }: FrameShape) {
        let (locals, closed) = (locals.min(FEW_LOCALS), self.asm.label());
        self.asm.mov(Rax, field!(Machine.frame_count));
        self.asm.sub(Rax, 1);
        self.leave_if(Below);
        self.asm.load16_signed(Rdx, saved_mask());
        self.asm.cmp(Rdx, i32::from(saved.cast_signed()));
        self.leave_if(NotEqual);
        let unusual = self.cold(|this| {
            this.asm.mov(Rsi, this.stack_top());
            this.call_helper(runtime::leave as Helper);
            this.asm.mov(this.stack_top(), Rax);
            this.asm.mov(Rcx, field!(Machine.locals.height));
            this.asm.mov(Rdx, field!(Machine.frame_base));
            this.asm.jump(closed);
        });
        self.asm.cmp(field!(Shadow.frame_length), locals as i32);
        self.asm.jump_if(NotEqual, unusual);
        self.asm.mov32(Rdx, in_frame(offset_of!(Frame, stack_height)));
        self.index_to_address(Rdx, field!(Shadow.stack_start));
        self.asm.cmp(self.stack_top(), Rdx);
        self.asm.jump_if(Above, unusual);

        self.asm.mov(Rcx, field!(Shadow.frame_start));
        for local in (0..locals as i32).map(|slot| Rcx.at(slot * VALUE_BYTES)) {
            self.retag_rarely(local, ANY, INT);
            self.asm.mov(local.plus(PAYLOAD), 0);
        }
        for (register, place) in saved_places(saved) {
            self.move_value(self.place(register), self.types(register), place, ANY);
            self.set_types(register, ANY);
            self.asm.mov(place, tag::INT);
            self.asm.mov(place.plus(PAYLOAD), 0);
        }
        self.asm.mov(field!(Machine.frame_count), Rax);
        self.asm.mov(Rcx, field!(Machine.frame_base));
        if saved != 0 {
            self.asm.mov(Rdx, 0);
            self.asm.store16(saved_mask(), Rdx);
            self.asm.sub(Rcx, saved.count_ones() as i32);
        }
        self.asm.mov(field!(Machine.locals.height), Rcx);
        self.asm.mov32(Rdx, in_frame(offset_of!(Frame, outer_base)));
        self.asm.mov(field!(Machine.frame_base), Rdx);

        // The outer frame lies from the index in `rdx` to that in `rcx`.
        self.asm.bind(closed);
        self.asm.sub(Rcx, Rdx);
        self.asm.mov(field!(Shadow.frame_length), Rcx);
        self.index_to_address(Rdx, field!(Shadow.locals));
        self.asm.mov(field!(Shadow.frame_start), Rdx);
        self.state.locals = 0;
    }
}
