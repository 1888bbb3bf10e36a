//! The state that a program can see.

use super::error::Fault;
use crate::image::format::{Initial, Module};
use crate::isa::{Address, Flags, MAX_CALL_DEPTH, MAX_STACK, MEMORY_CELLS, REGISTER_COUNT, Slot};
use crate::value::{Str, Type, Value};

/// Memory comes into being in steps of at least this many cells.
const MEMORY_STEP: usize = 16;
const FIRST_STACK_CAPACITY: usize = 64;

pub(super) struct Machine {
    /// Only the first sixteen are ever used. See [`Slot`].
    pub registers: [Value; Slot::COUNT],
    pub flags: Flags,
    pub pc: Address,
    /// Its capacity never passes the limit, so a push that fits needs no other check.
    pub stack: Vec<Value>,
    /// Only the cells up to the highest one touched, which keeps a reset cheap.
    pub memory: Vec<Value>,
    /// How many calls have not returned.
    pub depth: usize,
    /// Where each of them was made. The stack cannot tell: a return address is a plain int.
    pub call_sites: Box<[Address; MAX_CALL_DEPTH]>,
    /// The locals of all open frames. Those of the newest are last, from `frame_base` on.
    pub locals: Vec<Value>,
    pub frame_base: usize,
    pub frames: Vec<Frame>,
    /// The pool's strings that this VM has used. Each VM has its own, so that threads do not
    /// contend for reference counts.
    pub literals: Vec<Option<Str>>,
    type_names: [Option<Str>; Type::ALL.len()],
}

/// What `leave` restores.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Frame {
    pub outer_base: usize,
    pub stack_height: usize,
}

impl Machine {
    pub fn new() -> Machine {
        Machine {
            registers: [const { Value::Int(0) }; Slot::COUNT],
            flags: Flags::UNORDERED,
            pc: Address(0),
            stack: Vec::new(),
            memory: Vec::new(),
            depth: 0,
            call_sites: Box::new([Address(0); MAX_CALL_DEPTH]),
            locals: Vec::new(),
            frame_base: 0,
            frames: Vec::new(),
            literals: Vec::new(),
            type_names: Default::default(),
        }
    }

    #[inline]
    pub fn reset(&mut self) {
        self.registers[..REGISTER_COUNT].iter_mut().for_each(|register| register.set_int(0));
        self.flags = Flags::UNORDERED;
        self.memory.clear();
        self.unwind();
    }

    /// Forgets the calls and frames of the last run.
    #[inline]
    pub fn unwind(&mut self) {
        self.stack.clear();
        self.locals.clear();
        self.frames.clear();
        (self.depth, self.frame_base) = (0, 0);
    }

    pub fn values(&self) -> impl Iterator<Item = &Value> {
        self.registers[..REGISTER_COUNT]
            .iter()
            .chain(&self.stack)
            .chain(&self.memory)
            .chain(&self.locals)
    }

    /// Makes room for `extra` more values on the stack.
    #[inline(always)]
    pub fn reserve_stack(&mut self, extra: usize) -> Result<(), Box<Fault>> {
        if self.stack.capacity() - self.stack.len() < extra {
            self.grow_stack(extra)
        } else {
            Ok(())
        }
    }

    #[cold]
    #[inline(never)]
    fn grow_stack(&mut self, extra: usize) -> Result<(), Box<Fault>> {
        let height = self.stack.len();
        if height + extra > MAX_STACK {
            return Err(Fault::StackOverflow.into());
        }
        let capacity = (2 * self.stack.capacity()).clamp(FIRST_STACK_CAPACITY, MAX_STACK);
        self.stack.reserve_exact(capacity - height);
        Ok(())
    }

    /// Brings a cell, and all below it, into being with their initial values.
    #[cold]
    #[inline(never)]
    pub fn touch_memory(&mut self, module: &Module<'_>, address: i64) -> Result<(), Box<Fault>> {
        let Some(cell) = usize::try_from(address).ok().filter(|cell| *cell < MEMORY_CELLS) else {
            return Err(Fault::MemoryAddress(address).into());
        };
        let fresh = self.memory.len()..(cell + 1).next_power_of_two().max(MEMORY_STEP);
        self.memory.resize(fresh.end, Value::default());
        let data = module.files.iter().flat_map(|file| &file.info.data);
        for datum in data.take_while(|datum| (datum.cell as usize) < fresh.end) {
            if fresh.contains(&(datum.cell as usize)) {
                self.memory[datum.cell as usize] = match datum.value {
                    Initial::Int(int) => Value::Int(int),
                    Initial::Float(float) => Value::Float(float),
                    Initial::Text(index) => Value::Str(self.literal(module, index as usize)?),
                };
            }
        }
        Ok(())
    }

    /// A string of the pool. It is read from the image when it is first needed.
    #[inline]
    pub fn literal(&mut self, module: &Module<'_>, index: usize) -> Result<Str, Box<Fault>> {
        match self.literals.get(index) {
            Some(Some(text)) => Ok(text.clone()),
            _ => self.read_literal(module, index),
        }
    }

    #[cold]
    fn read_literal(&mut self, module: &Module<'_>, index: usize) -> Result<Str, Box<Fault>> {
        let text = Str::from(module.string(index).ok_or(Fault::ImageChanged)?);
        if self.literals.len() <= index {
            self.literals.resize(index + 1, None);
        }
        Ok(self.literals[index].insert(text).clone())
    }

    pub fn type_name(&mut self, of: Type) -> Str {
        self.type_names[of as usize].get_or_insert_with(|| of.name().into()).clone()
    }
}
