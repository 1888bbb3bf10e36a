//! Calls, frames and locals.
//!
//! The operations that return an `Option` are fast paths: they neither allocate nor free, and
//! `None` means that they could not do the work. Those that return `Checked` handle every case.

use std::hint::cold_path;
use std::mem;

use super::arithmetic::add;
use super::error::{Fault, Mismatch};
use super::machine::{Frame, Machine};
use super::operations::Checked;
use crate::isa::{
    Address, Fetched, MAX_CALL_DEPTH, MAX_FRAMES, MAX_LOCALS, REGISTER_COUNT, Register,
};
use crate::value::Value;

impl Machine {
    /// Notes a `call` that stands at `site`.
    pub fn call(&mut self, site: Address) -> Checked<()> {
        if self.depth < MAX_CALL_DEPTH {
            self.reserve_stack(1)?;
        }
        self.call_in_place(site).ok_or_else(|| Fault::CallDepth.into())
    }

    #[inline(always)]
    pub fn call_in_place(&mut self, site: Address) -> Option<()> {
        let depth = self.depth;
        let entry = self.call_sites.get_mut(depth)?;
        self.stack.push_int(i64::from(site.0) + 1)?;
        (*entry, self.depth) = (site, depth + 1);
        Some(())
    }

    /// Where a `callpop` goes.
    pub fn address_on_stack(&self) -> Checked<i64> {
        let top = self.stack.top().ok_or(Fault::StackUnderflow)?;
        top.as_int().ok_or_else(|| Mismatch::fault(None, None, "int", top))
    }

    /// Notes a `callpop`: replaces the target address on the stack with the return address.
    pub fn call_popping(&mut self, site: Address) -> Checked<()> {
        if self.depth == MAX_CALL_DEPTH {
            return Err(Fault::CallDepth.into());
        }
        self.drop_top().and_then(|()| self.call(site))
    }

    /// Pops a return address.
    pub fn ret(&mut self) -> Checked<usize> {
        self.ret_to_address().ok_or_else(|| match self.stack.top() {
            None => Fault::StackUnderflow.into(),
            Some(Value::Int(address)) => Fault::CodeAddress(*address).into(),
            Some(other) => Mismatch::fault(None, None, "an int return address", other),
        })
    }

    #[inline(always)]
    pub fn ret_to_address(&mut self) -> Option<usize> {
        let address = u64::try_from(self.stack.top()?.as_int()?).ok()?;
        self.stack.height -= 1;
        self.depth = self.depth.saturating_sub(1);
        Some(address.try_into().unwrap_or(usize::MAX))
    }

    /// Opens a frame that has this many locals, and keeps the values of the `saved` registers.
    pub fn enter(&mut self, count: usize, saved: u16) -> Checked<()> {
        let slots = count + saved.count_ones() as usize;
        let limit = MAX_FRAMES * (MAX_LOCALS + REGISTER_COUNT);
        if self.frame_count == MAX_FRAMES
            || !self.locals.has_room(slots) && !self.locals.grow(slots, limit)
        {
            return Err(Fault::FrameDepth.into());
        }
        self.saved[self.frame_count] = saved;
        for register in Register::in_mask(saved) {
            self.locals.push(self.registers[register.index()].clone());
        }
        self.enter_in_place(count).ok_or_else(|| Fault::FrameDepth.into())
    }

    #[inline(always)]
    pub fn enter_in_place(&mut self, count: usize) -> Option<()> {
        let frame =
            self.frames.get_mut(self.frame_count).filter(|_| self.locals.has_room(count))?;
        *frame =
            Frame { outer_base: self.frame_base as u32, stack_height: self.stack.height as u32 };
        self.frame_count += 1;
        self.frame_base = self.locals.height;
        self.locals.height += count;
        Some(())
    }

    pub fn leave(&mut self) -> Checked<()> {
        let frame = self.newest_frame().ok_or(Fault::NoFrame)?;
        self.stack.truncate(frame.stack_height as usize);
        // This leaves zeros behind, which is what the next frame's locals start as.
        self.locals.truncate(self.frame_base);
        for register in Register::in_mask(mem::take(&mut self.saved[self.frame_count - 1])).rev() {
            let value = self.locals.pop().unwrap_or_default();
            self.at(register.into()).set(value);
        }
        self.close(frame);
        Ok(())
    }

    /// Leaves a frame that has nothing to free or to restore, and nothing on the stack.
    #[inline(always)]
    pub fn leave_in_place(&mut self) -> Option<()> {
        let frame = self.newest_frame()?;
        if self.stack.height > frame.stack_height as usize
            || self.saved.get(self.frame_count.wrapping_sub(1)) != Some(&0)
        {
            cold_path();
            return None;
        }
        // If a local needs freeing, we give up partway. That is harmless, because `leave` runs next
        // and zeroes all the locals anyway.
        for local in self.locals.slots.get_mut(self.frame_base..self.locals.height)? {
            local.set_number_quickly(Value::Int(0))?;
        }
        self.locals.height = self.frame_base;
        self.close(frame);
        Some(())
    }

    #[inline(always)]
    fn newest_frame(&self) -> Option<Frame> {
        self.frames.get(self.frame_count.wrapping_sub(1)).copied()
    }

    #[inline(always)]
    fn close(&mut self, frame: Frame) {
        self.frame_count -= 1;
        self.frame_base = frame.outer_base as usize;
    }

    /// The index of a local. The newest frame is last, so one bounds check covers every misuse.
    #[inline(always)]
    pub fn local(&self, slot: usize) -> Option<usize> {
        Some(self.frame_base + slot).filter(|index| *index < self.locals.height)
    }

    pub fn checked_local(&self, slot: usize) -> Checked<usize> {
        let fault = || if self.frame_count == 0 { Fault::NoFrame } else { Fault::NoLocal };
        self.local(slot).ok_or_else(|| fault().into())
    }

    pub fn get_local(&mut self, word: Fetched<'_>) -> Checked<()> {
        *self.at(word.a()) = self.locals.slots[self.checked_local(word.index())?].clone();
        Ok(())
    }

    pub fn set_local(&mut self, word: Fetched<'_>) -> Checked<()> {
        self.locals.slots[self.checked_local(word.index())?] = self.get(word.a()).clone();
        Ok(())
    }

    /// The local that an instruction's `LocalByte` operand names.
    pub fn local_of(&mut self, word: Fetched<'_>) -> Checked<&mut Value> {
        let index = self.checked_local(word.local_byte().into())?;
        Ok(&mut self.locals.slots[index])
    }

    pub fn step_local(&mut self, word: Fetched<'_>, by: i64) -> Checked<()> {
        match &mut self.locals.slots[self.checked_local(word.index())?] {
            Value::Int(int) => *int = add(*int, by)?,
            other => return Err(Mismatch::fault(None, None, "int", other)),
        }
        Ok(())
    }
}
