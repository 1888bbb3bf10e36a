//! Frames and locals. A spare local holds int 0, as in the interpreter.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value as Ssa};

use super::control::distance;
use super::places::Buffer;
use super::values::{INT_TAG, PAYLOAD, Spot, VALUE_BYTES};
use super::{Counter, Emitter, TRUSTED};
use crate::isa::{Address, MAX_FRAMES};
use crate::vm::jit::analysis::Kind;
use crate::vm::jit::runtime;
use crate::vm::jit::step::{Place, Step};
use crate::vm::machine::{Frame, Machine};

const FRAME_COUNT: usize = offset_of!(Machine, frame_count);
const FRAME_BASE: usize = offset_of!(Machine, frame_base);
const LOCALS_HEIGHT: usize = offset_of!(Machine, locals.height);
const OUTER_BASE: i32 = (offset_of!(Machine, frames) + offset_of!(Frame, outer_base)) as i32;
const STACK_HEIGHT: i32 = (offset_of!(Machine, frames) + offset_of!(Frame, stack_height)) as i32;
/// A frame of up to this many locals is cleared without a call.
const FEW_LOCALS: u32 = 8;

/// What straight-line code has found out about the newest frame.
pub(super) struct Newest {
    /// The address of its first local, and the indexes of that and of the one past its last.
    start: Ssa,
    base: Ssa,
    height: Ssa,
    /// It has at least this many locals.
    length: u32,
    /// Those from here on still hold their int 0.
    written: u32,
}

impl Emitter<'_> {
    pub(super) fn local(&mut self, slot: u32) -> Spot {
        if self.newest.as_ref().is_none_or(|frame| slot >= frame.length) {
            let (base, height) =
                (self.field(self.machine, FRAME_BASE), self.field(self.machine, LOCALS_HEIGHT));
            let index = self.plus(base, slot.into());
            let outside = self.builder.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, index, height);
            self.leave_if(outside);
            let start = self.value_in(Buffer::Locals, base).0;
            self.newest = Some(Newest { start, base, height, length: slot + 1, written: u32::MAX });
        }
        let frame = self.newest.as_ref().expect("it was just found");
        Spot(frame.start, slot as usize * VALUE_BYTES)
    }

    /// A local that is about to be written, and the kind that it holds so far.
    pub(super) fn local_to_write(&mut self, slot: u32) -> (Spot, Kind) {
        let spot = self.local(slot);
        let Some(frame) = &mut self.newest else { return (spot, Kind::Any) };
        let old = if slot >= frame.written { Kind::Int } else { Kind::Any };
        frame.written = frame.written.max(slot + 1);
        (spot, old)
    }

    pub(super) fn add_to_local(&mut self, slot: u32, by: i64) {
        let (spot, _) = self.local_to_write(slot);
        let int = self.guarded(spot, Kind::Int);
        let sum = self.checked_plus(int, by);
        self.store_number(spot, Kind::Int, Kind::Int, sum);
    }

    /// The machine's address, moved on by this many frames.
    fn frame_at(&mut self, index: Ssa) -> Ssa {
        let offset = self.builder.ins().imul_imm_s(index, size_of::<Frame>() as i64);
        self.builder.ins().iadd(self.machine, offset)
    }

    pub(super) fn enter(&mut self, locals: u32) {
        let count = self.field(self.machine, FRAME_COUNT);
        let too_many = self.test(IntCC::UnsignedGreaterThanOrEqual, count, MAX_FRAMES as i64);
        self.leave_if(too_many);
        self.skip_if_left_at_once(locals);
        let base = self.field(self.machine, LOCALS_HEIGHT);
        let height = self.plus(base, locals.into());
        self.require_length(Buffer::Locals, height);

        let frame = self.frame_at(count);
        let (outer_base, kept) =
            (self.field(self.machine, FRAME_BASE), self.counter(Counter::StackHeight));
        for (value, field) in [(outer_base, OUTER_BASE), (kept, STACK_HEIGHT)] {
            self.builder.ins().istore32(TRUSTED, value, frame, field);
        }
        let count = self.plus(count, 1);
        self.set_field(self.machine, FRAME_COUNT, count);
        self.set_field(self.machine, FRAME_BASE, base);
        self.set_field(self.machine, LOCALS_HEIGHT, height);
        self.newest = Some(Newest {
            start: self.value_in(Buffer::Locals, base).0,
            base,
            height,
            length: locals,
            written: 0,
        });
    }

    /// A function often stores its arguments, tests one and leaves at once, as a recursion's base
    /// case does. We make that test first, and on that path open no frame.
    fn skip_if_left_at_once(&mut self, locals: u32) -> Option<()> {
        let step = |at: Address| self.region.nodes.get(&at).map(|node| node.step);
        let only_stores = |at: &Address| matches!(step(*at), Some(Step::Write { to: Place::Local(slot), .. }) if slot < locals);
        let test = (self.at.next().0..).map(Address).find(|at| !only_stores(at))?;
        let branch = test.next();
        let (Step::Compare { left, right }, Step::Branch { on, target }) =
            (step(test)?, step(branch)?)
        else {
            return None;
        };
        let leaves =
            |(at, _): &(Address, u8)| *at > branch && matches!(step(*at), Some(Step::Leave));
        let (leave, flags) = [(target, on), (branch.next(), !on)].into_iter().find(leaves)?;
        self.jump_on(left, right, flags, leave.next(), distance(branch, leave));
        Some(())
    }

    pub(super) fn leave_frame(&mut self) {
        let count = self.field(self.machine, FRAME_COUNT);
        let (start, base, height) = match self.newest.take() {
            Some(frame) => (frame.start, frame.base, frame.height),
            None => {
                let none_open = self.test(IntCC::Equal, count, 0);
                self.leave_if(none_open);
                let base = self.field(self.machine, FRAME_BASE);
                (
                    self.value_in(Buffer::Locals, base).0,
                    base,
                    self.field(self.machine, LOCALS_HEIGHT),
                )
            }
        };
        self.clear_locals(start, base, height);
        let count = self.plus(count, -1);
        let frame = self.frame_at(count);

        let kept = self.builder.ins().uload32(TRUSTED, frame, STACK_HEIGHT);
        let height = self.counter(Counter::StackHeight);
        let has_leftovers = self.builder.ins().icmp(IntCC::UnsignedGreaterThan, height, kept);
        let drop_leftovers = |this: &mut Self| {
            let (first, count) =
                (this.value_in(Buffer::Stack, kept).0, this.builder.ins().isub(height, kept));
            this.call_rarely(runtime::release as *const (), first, count);
            this.set_counter(Counter::StackHeight, kept);
        };
        self.either(has_leftovers, drop_leftovers, |_| {});

        let outer_base = self.builder.ins().uload32(TRUSTED, frame, OUTER_BASE);
        self.set_field(self.machine, FRAME_COUNT, count);
        self.set_field(self.machine, LOCALS_HEIGHT, base);
        self.set_field(self.machine, FRAME_BASE, outer_base);
    }

    /// The usual frame here is that of the nearest `enter` above, and holds only ints.
    fn clear_locals(&mut self, start: Ssa, base: Ssa, height: Ssa) {
        let above =
            self.region.nodes.range(..self.at).rev().find_map(|(_, node)| match node.step {
                Step::Enter { locals } => Some(locals),
                _ => None,
            });
        let usual = above.unwrap_or(0).min(FEW_LOCALS);

        let release = |this: &mut Self| {
            let count = this.builder.ins().isub(height, base);
            this.call_rarely(runtime::release as *const (), start, count);
        };
        let usual_height = self.plus(base, usual.into());
        let is_unusual = self.builder.ins().icmp(IntCC::NotEqual, height, usual_height);
        self.either(is_unusual, release, |this| {
            let offsets = (0..usual as usize).map(|slot| slot * VALUE_BYTES);
            let mut tags = this.constant(INT_TAG);
            for offset in offsets.clone() {
                let tag = this.tag(Spot(start, offset));
                tags = this.builder.ins().bor(tags, tag);
            }
            let holds_others = this.test(IntCC::NotEqual, tags, INT_TAG);
            this.either(holds_others, release, |this| {
                let zero = this.constant(0);
                offsets.for_each(|offset| this.set_field(start, offset + PAYLOAD, zero));
            });
        });
    }
}
