//! The state that a program can see.

use std::ops::Range;

use super::error::Fault;
use super::stack::Stack;
use crate::image::format::{Initial, Module};
use crate::isa::{
    Address, Flags, JsonLiteral, Literal, MAX_CALL_DEPTH, MAX_FRAMES, MEMORY_CELLS, REGISTER_COUNT,
    Slot,
};
use crate::value::{Json, Str, Value};

/// The slots beyond the registers hold natives' arguments: the literals of each engine, and the
/// arguments that are staged for one call. See `site.rs`.
pub(super) const COMPILED_LITERALS: Range<u8> = 16..32;
pub(super) const STAGED: Range<u8> = 32..160;
pub(super) const INTERPRETED_LITERALS: Range<u8> = 160..255;

/// Memory cells are allocated on first use, and at least this many at once.
const MEMORY_STEP: usize = 16;

pub(super) struct Machine {
    /// The first sixteen are the registers. The others hold the arguments of natives.
    pub registers: [Value; Slot::COUNT],
    pub flags: Flags,
    pub pc: Address,
    pub stack: Stack,
    /// Only the cells up to the highest one touched, which keeps a reset cheap.
    pub memory: Vec<Value>,
    /// How many calls have not returned.
    pub depth: usize,
    /// The address of each call that has not returned. The stack cannot give these, since a return
    /// address there is a plain int.
    pub call_sites: [Address; MAX_CALL_DEPTH],
    /// The locals of all open frames. Those of the newest are last, from `frame_base` on.
    pub locals: Stack,
    pub frame_base: usize,
    pub frames: [Frame; MAX_FRAMES],
    pub frame_count: usize,
    /// The registers that each frame has saved, and 0 for one that is not open. Their values lie
    /// among the locals, right below the frame's own.
    pub saved: [u16; MAX_FRAMES],
    /// The pool's strings that this VM has used. Each VM has its own, so that threads do not
    /// contend for reference counts. They are kept as JSON, with `null` for the others, since that
    /// has a layout which machine code can read.
    pub literals: Vec<Json>,
}

/// What `leave` restores.
#[derive(Clone, Copy, Default)]
pub(super) struct Frame {
    pub outer_base: u32,
    pub stack_height: u32,
}

/// Whether a string literal could be an SQL statement. The `db` natives accept only literals as
/// SQL, and recognise one by its address. Short text normally has no address, so a literal that
/// could be SQL is put on the heap however short it is.
pub(super) fn may_be_sql(module: &Module<'_>, literal: &str) -> bool {
    /// What a statement without a space in it can start with.
    const STARTS: &str =
        "select values vacuum analy reindex checkpoint cluster begin commit rollback /* ( ;";
    let text = literal.trim();
    let starts_with =
        |start: &str| text.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start));
    module.natives.iter().any(|native| native.starts_with("db."))
        && (text.contains(char::is_whitespace)
            || text.len() > 1 && (text.contains('"') || STARTS.split(' ').any(starts_with)))
}

impl Machine {
    pub fn new() -> Machine {
        Machine {
            registers: [const { Value::Int(0) }; Slot::COUNT],
            flags: Flags::UNORDERED,
            pc: Address(0),
            stack: Stack::default(),
            memory: Vec::new(),
            depth: 0,
            call_sites: [Address(0); MAX_CALL_DEPTH],
            locals: Stack::default(),
            frame_base: 0,
            frames: [Frame::default(); MAX_FRAMES],
            frame_count: 0,
            saved: [0; MAX_FRAMES],
            literals: Vec::new(),
        }
    }

    #[inline]
    pub fn reset(&mut self) {
        for register in &mut self.registers[..REGISTER_COUNT] {
            if register.set_number_quickly(Value::Int(0)).is_none() {
                *register = Value::Int(0);
            }
        }
        self.memory.clear();
        self.unwind();
    }

    /// Forgets the flags, calls and frames of the last run.
    #[inline(always)]
    pub fn unwind(&mut self) {
        self.flags = Flags::UNORDERED;
        self.depth = 0;
        if self.stack.height + self.frame_count > 0 {
            self.drop_stack_and_frames();
        }
    }

    #[inline(never)]
    fn drop_stack_and_frames(&mut self) {
        self.stack.truncate(0);
        self.locals.truncate(0);
        self.saved[..self.frame_count].fill(0);
        (self.frame_base, self.frame_count) = (0, 0);
    }

    /// Every value that may hold memory. This includes the stacks' spare slots, because their
    /// heights are out of date while compiled code runs.
    pub fn values(&self) -> impl Iterator<Item = &Value> {
        self.registers[..REGISTER_COUNT]
            .iter()
            .chain(&self.registers[STAGED.start.into()..STAGED.end.into()])
            .chain(&self.stack.slots)
            .chain(&self.memory)
            .chain(&self.locals.slots)
    }

    /// Allocates a cell and all below it, with their initial values.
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

    pub fn literal_value(
        &mut self,
        module: &Module<'_>,
        literal: Literal,
    ) -> Result<Value, Box<Fault>> {
        let constant = |index: u32| module.constant(index as usize).ok_or(Fault::ImageChanged);
        Ok(match literal {
            Literal::Int(index) => constant(index)?.into(),
            Literal::Float(index) => f64::from_bits(constant(index)?.cast_unsigned()).into(),
            Literal::Text(index) => self.literal(module, index as usize)?.into(),
            Literal::Json(JsonLiteral::Null) => Json::NULL.into(),
            Literal::Json(bool) => Json::from(bool == JsonLiteral::True).into(),
        })
    }

    /// A string of the pool. It is read from the image when it is first needed.
    #[inline]
    pub fn literal(&mut self, module: &Module<'_>, index: usize) -> Result<Str, Box<Fault>> {
        match self.literals.get(index).and_then(Json::as_text) {
            Some(text) => Ok(text.clone()),
            None => self.read_literal(module, index),
        }
    }

    #[cold]
    fn read_literal(&mut self, module: &Module<'_>, index: usize) -> Result<Str, Box<Fault>> {
        let text = module.string(index).ok_or(Fault::ImageChanged)?;
        let text =
            if may_be_sql(module, text) { Str::with_identity(text) } else { Str::local(text) };
        self.make_room_for_literals(index + 1);
        self.literals[index] = text.clone().into();
        Ok(text)
    }

    #[inline]
    pub fn make_room_for_literals(&mut self, count: usize) {
        if self.literals.len() < count {
            self.literals.resize(count, Json::NULL);
        }
    }
}
