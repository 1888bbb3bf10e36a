//! What instructions do to registers, memory and the stack. One that fails has changed nothing.

use super::arithmetic::{Operation, add, sub};
use super::error::{Fault, Mismatch};
use super::machine::Machine;
use crate::image::format::Module;
use crate::isa::{Fetched, MAX_STACK, Slot};
use crate::value::{Str, Value};

pub(super) type Checked<T> = Result<T, Box<Fault>>;

impl Machine {
    #[inline(always)]
    pub fn get(&self, register: Slot) -> &Value {
        &self.registers[register.index()]
    }

    #[inline(always)]
    pub fn at(&mut self, register: Slot) -> &mut Value {
        &mut self.registers[register.index()]
    }

    pub fn int(&self, register: Slot) -> Checked<i64> {
        self.get(register).as_int().ok_or_else(|| self.mismatch(register, "int"))
    }

    pub fn float(&self, register: Slot) -> Checked<f64> {
        self.get(register).as_float().ok_or_else(|| self.mismatch(register, "int or float"))
    }

    fn mismatch(&self, register: Slot, wanted: &'static str) -> Box<Fault> {
        Mismatch::fault(register.register(), None, wanted, self.get(register))
    }

    /// `a = operation(b, c)`
    pub fn with_register(&mut self, word: Fetched<'_>, operation: Operation<i64>) -> Checked<()> {
        *self.at(word.a()) = operation(self.int(word.b())?, self.int(word.c())?)?.into();
        Ok(())
    }

    /// `a = operation(b, right)`
    pub fn with_int(
        &mut self,
        word: Fetched<'_>,
        right: i64,
        operation: Operation<i64>,
    ) -> Checked<()> {
        *self.at(word.a()) = operation(self.int(word.b())?, right)?.into();
        Ok(())
    }

    /// `a = operation(b, c)`, as floats.
    pub fn with_floats(&mut self, word: Fetched<'_>, operation: Operation<f64>) -> Checked<()> {
        *self.at(word.a()) = operation(self.float(word.b())?, self.float(word.c())?)?.into();
        Ok(())
    }

    pub fn step_register(&mut self, register: Slot, by: i64) -> Checked<()> {
        *self.at(register) = add(self.int(register)?, by)?.into();
        Ok(())
    }

    pub fn negate(&mut self, word: Fetched<'_>) -> Checked<()> {
        *self.at(word.a()) = match *self.get(word.b()) {
            Value::Int(int) => Value::Int(sub(0, int)?),
            _ => Value::Float(-self.float(word.b())?),
        };
        Ok(())
    }

    pub fn mov(&mut self, word: Fetched<'_>) {
        *self.at(word.a()) = self.get(word.b()).clone();
    }

    pub fn mov_text(&mut self, module: &Module<'_>, word: Fetched<'_>) -> Checked<()> {
        *self.at(word.a()) = Value::Str(self.literal(module, word.index())?);
        Ok(())
    }

    /// The literal of a `mov` whose immediate does not hold it whole.
    pub fn literal_of(&mut self, module: &Module<'_>, word: Fetched<'_>) -> Checked<Value> {
        self.literal_value(module, word.literal().ok_or(Fault::ImageChanged)?)
    }

    pub fn type_of(&mut self, word: Fetched<'_>) {
        *self.at(word.a()) = Str::local(self.get(word.b()).type_of().name()).into();
    }

    /// The index of the memory cell whose address is in a register.
    fn cell(&mut self, module: &Module<'_>, register: Slot) -> Checked<usize> {
        let address = self.int(register)?;
        if address as u64 >= self.memory.len() as u64 {
            self.touch_memory(module, address)?;
        }
        Ok(address as usize)
    }

    pub fn load(&mut self, module: &Module<'_>, word: Fetched<'_>) -> Checked<()> {
        let cell = self.cell(module, word.b())?;
        *self.at(word.a()) = self.memory[cell].clone();
        Ok(())
    }

    pub fn store(&mut self, module: &Module<'_>, word: Fetched<'_>) -> Checked<()> {
        let cell = self.cell(module, word.a())?;
        self.memory[cell] = self.get(word.b()).clone();
        Ok(())
    }

    /// Makes room for `extra` more values on the stack.
    #[inline]
    pub fn reserve_stack(&mut self, extra: usize) -> Checked<()> {
        let fits = self.stack.has_room(extra) || self.stack.grow(extra, MAX_STACK);
        if fits { Ok(()) } else { Err(Fault::StackOverflow.into()) }
    }

    #[inline]
    pub fn push(&mut self, value: Value) -> Checked<()> {
        self.reserve_stack(1)?;
        self.stack.push(value);
        Ok(())
    }

    pub fn pop(&mut self, register: Slot) -> Checked<()> {
        *self.at(register) = self.stack.pop().ok_or(Fault::StackUnderflow)?;
        Ok(())
    }

    /// The index of the value that lies `depth` from the top, counted from 1.
    fn below_top(&self, depth: usize) -> Checked<usize> {
        self.stack.height.checked_sub(depth).ok_or_else(|| Fault::StackUnderflow.into())
    }

    /// Pushes copies of `count` values, starting with the one `depth` from the top.
    pub fn duplicate(&mut self, depth: usize, count: usize) -> Checked<()> {
        let first = self.below_top(depth)?;
        self.reserve_stack(count)?;
        (first..first + count).for_each(|index| self.stack.push(self.stack.slots[index].clone()));
        Ok(())
    }

    pub fn swap(&mut self) -> Checked<()> {
        let second = self.below_top(2)?;
        self.stack.slots.swap(second, second + 1);
        Ok(())
    }

    pub fn drop_top(&mut self) -> Checked<()> {
        self.stack.truncate(self.below_top(1)?);
        Ok(())
    }
}
