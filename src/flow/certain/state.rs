//! What is known of the machine at one place in a function.

use std::ops::{Index, IndexMut};

use super::value::{Origin, Value};
use crate::isa::{REGISTER_COUNT, Register};
use crate::value::types::{ANY, INT, Types};

/// How many values at the top of the stack are followed, and how many frames.
const MAX_DEPTH: usize = 32;

#[derive(Clone, PartialEq)]
struct Frame {
    locals: Vec<Value>,
    saved: Vec<(Register, Value)>,
    /// The height of the stack when the frame was opened, if it was known.
    height: Option<usize>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct State {
    pub(super) registers: [Value; REGISTER_COUNT],
    /// The values at the top of the stack.
    stack: Vec<Value>,
    /// Whether `stack` holds everything from the return address up, with nothing below it touched.
    is_stack_whole: bool,
    /// The newest of the frames that the function has opened.
    frames: Vec<Frame>,
    /// Whether `frames` holds every frame that the function has open, with no caller's touched.
    are_frames_whole: bool,
    pub may_have_set_flags: bool,
    /// Right after an `ntry`, its destination and the types that it has on success.
    pub(super) tried: Option<(Register, Types)>,
}

impl Index<Register> for State {
    type Output = Value;

    fn index(&self, register: Register) -> &Value {
        &self.registers[register.index()]
    }
}

impl IndexMut<Register> for State {
    fn index_mut(&mut self, register: Register) -> &mut Value {
        &mut self.registers[register.index()]
    }
}

impl State {
    pub(super) fn at_entry() -> State {
        State {
            registers: Register::ALL.map(Value::inherited),
            stack: vec![Value::made(ANY, Origin::Return)],
            is_stack_whole: true,
            frames: Vec::new(),
            are_frames_whole: true,
            may_have_set_flags: false,
            tried: None,
        }
    }

    pub fn top_of_stack(&self) -> Option<Value> {
        self.stack.last().copied()
    }

    pub fn has_open_frame(&self) -> bool {
        !self.frames.is_empty()
    }

    /// Whether the function surely has no frame of its own open.
    pub fn has_no_frame(&self) -> bool {
        self.frames.is_empty() && self.are_frames_whole
    }

    /// Whether a `ret` would go to the caller, and leave its stack and frames as they were.
    pub(super) fn is_balanced(&self) -> bool {
        self.has_no_frame()
            && self.is_stack_whole
            && matches!(self.stack[..], [only] if only.origin() == Some(Origin::Return))
    }

    pub fn local(&self, slot: usize) -> Option<Value> {
        self.frames.last()?.locals.get(slot).copied()
    }

    pub(super) fn set_local(&mut self, slot: usize, value: Value) {
        match self.frames.last_mut().and_then(|frame| frame.locals.get_mut(slot)) {
            Some(local) => *local = value,
            None => self.are_frames_whole = false,
        }
    }

    pub(super) fn push(&mut self, value: Value) {
        if self.stack.len() == MAX_DEPTH {
            self.keep_top(MAX_DEPTH - 1);
        }
        self.stack.push(value);
    }

    pub(super) fn pop(&mut self) -> Option<Value> {
        self.is_stack_whole &= !self.stack.is_empty();
        self.stack.pop()
    }

    fn keep_top(&mut self, count: usize) {
        self.stack.drain(..self.stack.len() - count);
        self.is_stack_whole = false;
    }

    pub(super) fn open_frame(&mut self, locals: usize, saved: u16) {
        if self.frames.len() == MAX_DEPTH {
            self.forget_frames();
        }
        self.frames.push(Frame {
            locals: vec![Value::made(INT, Origin::Plain); locals],
            saved: Register::in_mask(saved).map(|register| (register, self[register])).collect(),
            height: self.is_stack_whole.then_some(self.stack.len()),
        });
    }

    /// `unknown` stands for what a frame that we do not know may restore.
    pub(super) fn close_frame(&mut self, unknown: Value) {
        let Some(frame) = self.frames.pop() else { return self.forget_all(unknown) };
        frame.saved.into_iter().for_each(|(register, value)| self[register] = value);
        match frame.height.filter(|_| self.is_stack_whole) {
            Some(height) => self.stack.truncate(height),
            None => self.keep_top(0),
        }
    }

    fn forget_frames(&mut self) {
        self.frames.clear();
        self.are_frames_whole = false;
    }

    pub(super) fn forget_all(&mut self, unknown: Value) {
        self.registers = [unknown; REGISTER_COUNT];
        self.keep_top(0);
        self.forget_frames();
        self.may_have_set_flags = true;
    }

    /// Widens this state to cover another incoming edge too.
    pub(super) fn merge(&mut self, other: &State) {
        self.registers.iter_mut().zip(other.registers).for_each(|(own, it)| *own = own.or(it));
        if self.stack.len() != other.stack.len() || !other.is_stack_whole {
            self.keep_top(self.stack.len().min(other.stack.len()));
        }
        let tops = self.stack.iter_mut().rev().zip(other.stack.iter().rev());
        tops.for_each(|(own, it)| *own = own.or(*it));

        let mut pairs = self.frames.iter_mut().zip(&other.frames);
        if !pairs.all(|(own, it)| own.merge(it)) || self.frames.len() != other.frames.len() {
            self.forget_frames();
        }
        self.are_frames_whole &= other.are_frames_whole;
        self.may_have_set_flags |= other.may_have_set_flags;
        self.tried = self.tried.filter(|_| self.tried == other.tried);
    }
}

impl Frame {
    /// Merges in another frame. Returns false if their shapes differ, which voids the result.
    fn merge(&mut self, other: &Frame) -> bool {
        self.height = self.height.filter(|_| self.height == other.height);
        self.locals.iter_mut().zip(&other.locals).for_each(|(own, it)| *own = own.or(*it));
        self.saved.iter_mut().zip(&other.saved).for_each(|(own, it)| own.1 = own.1.or(it.1));
        self.locals.len() == other.locals.len()
            && self.saved.iter().map(|it| it.0).eq(other.saved.iter().map(|it| it.0))
    }
}
