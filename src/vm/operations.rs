//! What instructions do to registers, memory, the stack and frames.
//!
//! An operation that fails has changed nothing. Ints take a path of their own wherever values
//! move, since copying one needs no reference count and overwriting one frees nothing.

use std::hint::cold_path;

use super::arithmetic::{Checked, fail};
use super::error::{Fault, Mismatch};
use super::machine::{Frame, Machine};
use crate::image::format::Module;
use crate::isa::{Fetched, Flags, MAX_FRAMES, MAX_LOCALS, Slot};
use crate::value::Value;

#[inline(always)]
fn copy(to: &mut Value, from: &Value) {
    #[inline(never)]
    fn copy_any(to: &mut Value, from: &Value) {
        *to = from.clone();
    }
    match *from {
        Value::Int(int) => to.set_int(int),
        _ => {
            cold_path();
            copy_any(to, from)
        }
    }
}

impl Machine {
    #[inline(always)]
    pub fn get(&self, register: Slot) -> &Value {
        &self.registers[register.index()]
    }

    #[inline(always)]
    pub fn at(&mut self, register: Slot) -> &mut Value {
        &mut self.registers[register.index()]
    }

    #[inline(always)]
    pub fn int(&self, register: Slot) -> Checked<i64> {
        self.get(register).as_int().ok_or_else(|| self.mismatch(register, "int"))
    }

    #[inline(always)]
    pub fn float(&self, register: Slot) -> Checked<f64> {
        if let Value::Float(float) = self.get(register) {
            return Ok(*float);
        }
        cold_path();
        self.get(register).as_float().ok_or_else(|| self.mismatch(register, "int or float"))
    }

    #[cold]
    #[inline(never)]
    fn mismatch(&self, register: Slot, wanted: &'static str) -> Box<Fault> {
        Mismatch::fault(Some(register.register()), None, wanted, self.get(register))
    }

    /// `a = operation(b, c)`
    #[inline(always)]
    pub fn with_register(
        &mut self,
        word: Fetched<'_>,
        operation: fn(i64, i64) -> Checked<i64>,
    ) -> Checked<()> {
        let result = operation(self.int(word.b())?, self.int(word.c())?)?;
        self.at(word.a()).set_int(result);
        Ok(())
    }

    /// `a = operation(b, right)`
    #[inline(always)]
    pub fn with_int(
        &mut self,
        word: Fetched<'_>,
        right: i64,
        operation: fn(i64, i64) -> Checked<i64>,
    ) -> Checked<()> {
        let result = operation(self.int(word.b())?, right)?;
        self.at(word.a()).set_int(result);
        Ok(())
    }

    /// `a = operation(b, c)`, as floats.
    #[inline(always)]
    pub fn with_floats(
        &mut self,
        word: Fetched<'_>,
        operation: fn(f64, f64) -> Checked<f64>,
    ) -> Checked<()> {
        let result = operation(self.float(word.b())?, self.float(word.c())?)?;
        self.at(word.a()).set_float(result);
        Ok(())
    }

    /// Adds to a register, and returns its new value.
    #[inline(always)]
    pub fn step_register(&mut self, register: Slot, by: i64) -> Checked<i64> {
        let result = super::arithmetic::add(self.int(register)?, by)?;
        self.at(register).set_int(result);
        Ok(result)
    }

    pub fn negate(&mut self, word: Fetched<'_>) -> Checked<()> {
        *self.at(word.a()) = match *self.get(word.b()) {
            Value::Int(int) => Value::Int(super::arithmetic::sub(0, int)?),
            _ => Value::Float(-self.float(word.b())?),
        };
        Ok(())
    }

    #[inline(always)]
    pub fn compare(&mut self, left: i64, right: i64) {
        self.flags = Flags::of_ints(left, right);
    }

    #[inline(always)]
    pub fn compare_floats(&mut self, word: Fetched<'_>) -> Checked<()> {
        self.flags = Flags::of(self.float(word.a())?, self.float(word.b())?);
        Ok(())
    }

    #[inline(always)]
    pub fn mov(&mut self, to: Slot, from: Slot) {
        #[inline(never)]
        fn mov_any(machine: &mut Machine, to: Slot, from: Slot) {
            *machine.at(to) = machine.get(from).clone();
        }
        match *self.get(from) {
            Value::Int(int) => self.at(to).set_int(int),
            Value::Float(float) => self.at(to).set_float(float),
            _ => mov_any(self, to, from),
        }
    }

    #[inline(never)]
    pub fn mov_text(&mut self, module: &Module<'_>, word: Fetched<'_>) -> Checked<()> {
        *self.at(word.a()) = Value::Str(self.literal(module, word.index())?);
        Ok(())
    }

    #[inline(never)]
    pub fn type_of(&mut self, word: Fetched<'_>) {
        *self.at(word.a()) = Value::Str(self.type_name(self.get(word.b()).type_of()));
    }

    /// The index of the memory cell whose address is in a register.
    #[inline(always)]
    fn cell(&mut self, module: &Module<'_>, register: Slot) -> Checked<usize> {
        let address = self.int(register)?;
        if address as u64 >= self.memory.len() as u64 {
            self.touch_memory(module, address)?;
        }
        Ok(address as usize)
    }

    #[inline(always)]
    pub fn load(&mut self, module: &Module<'_>, word: Fetched<'_>) -> Checked<()> {
        let cell = self.cell(module, word.b())?;
        copy(&mut self.registers[word.a().index()], &self.memory[cell]);
        Ok(())
    }

    #[inline(always)]
    pub fn store(&mut self, module: &Module<'_>, word: Fetched<'_>) -> Checked<()> {
        let cell = self.cell(module, word.a())?;
        copy(&mut self.memory[cell], &self.registers[word.b().index()]);
        Ok(())
    }

    #[inline(always)]
    pub fn push_int(&mut self, int: i64) -> Checked<()> {
        // Spelled so that the compiler sees that `Vec::push` need not grow.
        if self.stack.len() == self.stack.capacity() {
            cold_path();
            return self.push_any(Value::Int(int));
        }
        self.stack.push(Value::Int(int));
        Ok(())
    }

    #[inline(never)]
    fn push_any(&mut self, value: Value) -> Checked<()> {
        self.reserve_stack(1)?;
        self.stack.push(value);
        Ok(())
    }

    #[inline(always)]
    pub fn push(&mut self, register: Slot) -> Checked<()> {
        #[inline(never)]
        fn push_clone(machine: &mut Machine, register: Slot) -> Checked<()> {
            machine.push_any(machine.get(register).clone())
        }
        match *self.get(register) {
            Value::Int(int) => self.push_int(int),
            _ => {
                cold_path();
                push_clone(self, register)
            }
        }
    }

    /// Pops the top of the stack if it is an int.
    #[inline(always)]
    fn pop_int(&mut self) -> Option<i64> {
        let int = self.stack.last()?.as_int()?;
        std::mem::forget(self.stack.pop());
        Some(int)
    }

    #[inline(always)]
    pub fn pop(&mut self, register: Slot) -> Checked<()> {
        #[inline(never)]
        fn pop_any(machine: &mut Machine, register: Slot) -> Checked<()> {
            *machine.at(register) = machine.stack.pop().ok_or(Fault::StackUnderflow)?;
            Ok(())
        }
        match self.pop_int() {
            Some(int) => self.at(register).set_int(int),
            None => {
                cold_path();
                pop_any(self, register)?
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub fn pop_return_address(&mut self) -> Checked<u64> {
        #[cold]
        #[inline(never)]
        fn refuse(top: Option<&Value>) -> Box<Fault> {
            match top {
                None => Fault::StackUnderflow.into(),
                Some(Value::Int(address)) => Fault::CodeAddress(*address).into(),
                Some(other) => Mismatch::fault(None, None, "an int return address", other),
            }
        }
        match self.stack.last() {
            Some(&Value::Int(address)) if address >= 0 => {
                self.pop_int();
                Ok(address as u64)
            }
            top => Err(refuse(top)),
        }
    }

    /// The index of the value that lies `depth` from the top, counted from 1.
    fn below_top(&self, depth: usize) -> Checked<usize> {
        self.stack.len().checked_sub(depth).ok_or_else(|| fail(|| Fault::StackUnderflow))
    }

    /// Pushes copies of `count` values, starting with the one `depth` from the top.
    #[inline(never)]
    pub fn duplicate(&mut self, depth: usize, count: usize) -> Checked<()> {
        let first = self.below_top(depth)?;
        self.reserve_stack(count)?;
        self.stack.extend_from_within(first..first + count);
        Ok(())
    }

    #[inline(never)]
    pub fn swap(&mut self) -> Checked<()> {
        let second = self.below_top(2)?;
        self.stack.swap(second, second + 1);
        Ok(())
    }

    #[inline(never)]
    pub fn drop_top(&mut self) -> Checked<()> {
        self.stack.truncate(self.below_top(1)?);
        Ok(())
    }

    #[inline(always)]
    pub fn enter(&mut self, count: usize) -> Checked<()> {
        if self.frames.len() >= MAX_FRAMES {
            return Err(fail(|| Fault::FrameDepth));
        }
        self.frames.push(Frame { outer_base: self.frame_base, stack_height: self.stack.len() });
        self.frame_base = self.locals.len();
        self.locals.extend((0..count.min(MAX_LOCALS)).map(|_| Value::Int(0)));
        Ok(())
    }

    #[inline(always)]
    pub fn leave(&mut self) -> Checked<()> {
        #[inline(always)]
        fn truncate(values: &mut Vec<Value>, length: usize) {
            #[inline(never)]
            fn truncate_any(values: &mut Vec<Value>, length: usize) {
                values.truncate(length);
            }
            while values.len() > length {
                match values.last() {
                    Some(Value::Int(_)) => std::mem::forget(values.pop()),
                    _ => truncate_any(values, length),
                }
            }
        }
        let frame = self.frames.pop().ok_or_else(|| fail(|| Fault::NoFrame))?;
        truncate(&mut self.stack, frame.stack_height);
        truncate(&mut self.locals, self.frame_base);
        self.frame_base = frame.outer_base;
        Ok(())
    }

    /// The index of a local. The newest frame is last, so one bounds check covers every misuse.
    #[inline(always)]
    fn local(&self, word: Fetched<'_>) -> Checked<usize> {
        match self.frame_base + word.index() {
            index if index < self.locals.len() => Ok(index),
            _ if self.frames.is_empty() => Err(fail(|| Fault::NoFrame)),
            _ => Err(fail(|| Fault::NoLocal)),
        }
    }

    #[inline(always)]
    pub fn get_local(&mut self, word: Fetched<'_>) -> Checked<()> {
        let index = self.local(word)?;
        copy(&mut self.registers[word.a().index()], &self.locals[index]);
        Ok(())
    }

    #[inline(always)]
    pub fn set_local(&mut self, word: Fetched<'_>) -> Checked<()> {
        let index = self.local(word)?;
        copy(&mut self.locals[index], &self.registers[word.a().index()]);
        Ok(())
    }

    #[inline(always)]
    pub fn step_local(&mut self, word: Fetched<'_>, by: i64) -> Checked<()> {
        let index = self.local(word)?;
        match &mut self.locals[index] {
            Value::Int(int) => *int = super::arithmetic::add(*int, by)?,
            other => return Err(Mismatch::fault(None, None, "int", other)),
        }
        Ok(())
    }
}
