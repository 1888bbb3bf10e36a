//! A stack of values that compiled code can push to and pop from.

use crate::value::Value;

const FIRST_CAPACITY: usize = 64;

/// Unlike a `Vec`, its spare slots are initialised, and each always holds some int. Pushing then
/// frees nothing, and changing the height needs no `unsafe`.
#[derive(Default)]
pub(super) struct Stack {
    pub slots: Box<[Value]>,
    pub height: usize,
}

impl Stack {
    #[inline(always)]
    pub fn values(&self) -> &[Value] {
        &self.slots[..self.height]
    }

    #[inline(always)]
    pub fn has_room(&self, extra: usize) -> bool {
        self.height + extra <= self.slots.len()
    }

    /// Grows to take `extra` more values, unless that would make more than `limit`.
    #[cold]
    #[inline(never)]
    #[must_use]
    pub fn grow(&mut self, extra: usize, limit: usize) -> bool {
        let needed = self.height + extra;
        if needed <= limit && !self.has_room(extra) {
            let mut slots = std::mem::take(&mut self.slots).into_vec();
            slots.resize(needed.next_power_of_two().clamp(FIRST_CAPACITY, limit), Value::Int(0));
            self.slots = slots.into();
        }
        needed <= limit
    }

    /// The caller must have made room for the value.
    #[inline(always)]
    pub fn push(&mut self, value: Value) {
        std::mem::forget(std::mem::replace(&mut self.slots[self.height], value));
        self.height += 1;
    }

    #[inline(always)]
    pub fn top(&self) -> Option<&Value> {
        self.slots.get(self.height.wrapping_sub(1))
    }

    pub fn pop(&mut self) -> Option<Value> {
        self.height = self.height.checked_sub(1)?;
        Some(std::mem::take(&mut self.slots[self.height]))
    }

    /// Pushes if there is room.
    #[inline(always)]
    pub fn push_int(&mut self, int: i64) -> Option<()> {
        self.push_in_place(|| Value::Int(int))
    }

    /// Makes a value and pushes it, if there is room.
    #[inline(always)]
    pub fn push_in_place(&mut self, make: impl FnOnce() -> Value) -> Option<()> {
        let height = self.height;
        std::mem::forget(std::mem::replace(self.slots.get_mut(height)?, make()));
        self.height = height + 1;
        Some(())
    }

    /// Drops whatever lies above a height.
    #[inline(always)]
    pub fn truncate(&mut self, height: usize) {
        if height < self.height {
            self.slots[height..self.height].iter_mut().for_each(|slot| slot.set(Value::Int(0)));
            self.height = height;
        }
    }
}
