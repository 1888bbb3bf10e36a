//! Calls, frames and locals.
//!
//! An operation that gives an `Option` neither allocates nor frees, and does nothing if it gives
//! `None`. The whole instruction is built around it.

use std::hint::cold_path;

use super::arithmetic::add;
use super::error::{Fault, Mismatch};
use super::machine::{Frame, Machine};
use super::operations::Checked;
use crate::isa::{Address, Fetched, MAX_CALL_DEPTH, MAX_FRAMES, MAX_LOCALS};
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

    pub fn enter(&mut self, count: usize) -> Checked<()> {
        let fits = self.locals.grow(count, MAX_FRAMES * MAX_LOCALS);
        fits.then(|| self.enter_in_place(count)).flatten().ok_or_else(|| Fault::FrameDepth.into())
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
        self.close(frame);
        Ok(())
    }

    /// Leaves a frame that has nothing to free, and nothing on the stack.
    #[inline(always)]
    pub fn leave_in_place(&mut self) -> Option<()> {
        let frame = self.newest_frame()?;
        if self.stack.height > frame.stack_height as usize {
            cold_path();
            return None;
        }
        // Where one needs freeing, `leave` follows, and would have zeroed those before it too.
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
    pub fn local(&self, word: Fetched<'_>) -> Option<usize> {
        Some(self.frame_base + word.index()).filter(|index| *index < self.locals.height)
    }

    fn checked_local(&self, word: Fetched<'_>) -> Checked<usize> {
        let fault = || if self.frame_count == 0 { Fault::NoFrame } else { Fault::NoLocal };
        self.local(word).ok_or_else(|| fault().into())
    }

    pub fn get_local(&mut self, word: Fetched<'_>) -> Checked<()> {
        *self.at(word.a()) = self.locals.slots[self.checked_local(word)?].clone();
        Ok(())
    }

    pub fn set_local(&mut self, word: Fetched<'_>) -> Checked<()> {
        self.locals.slots[self.checked_local(word)?] = self.get(word.a()).clone();
        Ok(())
    }

    pub fn step_local(&mut self, word: Fetched<'_>, by: i64) -> Checked<()> {
        match &mut self.locals.slots[self.checked_local(word)?] {
            Value::Int(int) => *int = add(*int, by)?,
            other => return Err(Mismatch::fault(None, None, "int", other)),
        }
        Ok(())
    }
}
