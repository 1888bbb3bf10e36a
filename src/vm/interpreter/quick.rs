//! Shortcuts for the usual cases of instructions. None calls anything, so none needs a stack frame.
//!
//! A shortcut gives `None` where the word at the cursor needs more, and `general` then runs it.

use std::hint::cold_path;

use super::cursor::{Cursor, Handler, Window};
use super::{general, sites};
use crate::isa::{Address, Fetched, Flags, Op, Slot};
use crate::value::Value;
use crate::vm::arithmetic::{
    Operation, add, addf, and, div, divf, mul, mulf, or, rem, shl, shr, sub, subf, xor,
};

impl<'a> Cursor<'_, 'a> {
    /// Goes on with the handler of the current word.
    #[inline(always)]
    pub(super) fn dispatch(self) -> Window<'a> {
        match self.word() {
            Some(word) => HANDLERS[usize::from(word.opcode())](self.machine, self.run, self.window),
            None => self.window,
        }
    }
}

macro_rules! handlers {
    (|$cursor:ident, $word:ident| $($($op:ident)|+ => $shortcut:expr,)* ; $($plain:ident)*) => {
        static HANDLERS: [Handler; 256] = {
            let mut table: [Handler; 256] = [general::any; 256];
            $(
                let handler: Handler = |machine, run, window| {
                    let mut $cursor = Cursor { machine, run, window };
                    let Some($word) = $cursor.word() else { return window };
                    #[inline(always)]
                    fn shortcut<'a>($cursor: &mut Cursor<'_, 'a>, $word: Fetched<'a>) -> Option<()> {
                        $shortcut.map(drop)
                    }
                    if shortcut(&mut $cursor, $word).is_some() {
                        return $cursor.dispatch();
                    }
                    cold_path();
                    general::any($cursor.machine, $cursor.run, $cursor.window)
                };
                $(table[Op::$op as usize] = handler;)+
            )*
            $(table[Op::$plain as usize] = general::only::<{ Op::$plain as u8 }>;)*
            table[Op::Ncall as usize] = sites::call;
            table[Op::Ncallr as usize] = sites::call;
            table[Op::NcallrLocal as usize] = general::native;
            table
        };
    };
}

handlers! { |at, word|
    Mov => at.mov(word),
    MovInt => at.put(word.a(), word.int()),
    MovData | Lea => at.put(word.a(), word.immediate().into()),
    MovWide => at.put(word.a(), at.constant(word)?),
    MovFloat => at.put_float(word.a(), f64::from_bits(at.constant(word)? as u64)),
    MovText => at.mov_text(word),
    GetLocal => at.get_local(word)?.then_arithmetic(),
    SetLocal => at.set_local(word)?.then_get_local(),
    Load => at.load(word)?.then_test(),
    Store => at.store(word)?.then_count(),

    Add => at.with_register(word, add)?.then_count(),
    AddInt => at.add_int(word),
    Sub => at.with_register(word, sub),
    SubInt => at.with_int(word, word.int(), sub)?.then_call(),
    Mul => at.with_register(word, mul)?.then_add(),
    MulInt => at.with_int(word, word.int(), mul)?.then_add(),
    MulWide => at.with_int(word, at.constant(word)?, mul),
    Div => at.with_register(word, div),
    DivInt => at.with_int(word, word.int(), div),
    Mod => at.with_register(word, rem)?.then_test(),
    ModInt => at.with_int(word, word.int(), rem)?.then_test(),
    ModWide => at.with_int(word, at.constant(word)?, rem),
    And => at.with_register(word, and),
    AndInt => at.with_int(word, word.int(), and)?.then_test(),
    AndWide => at.with_int(word, at.constant(word)?, and),
    Or => at.with_register(word, or),
    OrInt => at.with_int(word, word.int(), or),
    Xor => at.with_register(word, xor),
    XorInt => at.with_int(word, word.int(), xor),
    Shl => at.with_register(word, shl),
    ShlInt => at.with_int(word, word.int(), shl)?.then_add(),
    Shr => at.with_register(word, shr),
    ShrInt => at.with_int(word, word.int(), shr)?.then_add(),
    Inc => at.count(word.a(), 1),
    Dec => at.count(word.a(), -1),
    IncLocal => at.count_local(word, 1),
    DecLocal => at.count_local(word, -1),
    Neg => at.put(word.a(), at.int(word.b())?.checked_neg()?),

    Addf => at.with_floats(word, addf)?.then_count(),
    Subf => at.with_floats(word, subf),
    Mulf => at.with_floats(word, mulf)?.then_addf(),
    Divf => at.with_floats(word, divf)?.then_addf(),

    Cmp => at.compare(at.int(word.a())?, at.int(word.b())?),
    CmpInt => at.compare(at.int(word.a())?, word.int()),
    CmpWide => at.compare(at.int(word.a())?, at.constant(word)?),
    Cmpf => at.set_flags(Flags::of(at.float(word.a())?, at.float(word.b())?)),
    Jmp | Jl | Je | Jle | Jg | Jge | Jne => at.if_branch(word),
    Jt => at.branch(word, at.machine.get(word.a()).is_true()),
    Jf => at.branch(word, !at.machine.get(word.a()).is_true()),
    Jz => at.branch(word, at.machine.get(word.a()).is_zero()),
    Jnz => at.branch(word, !at.machine.get(word.a()).is_zero()),
    Call => at.call(word),
    Ret => at.ret(word),

    Push => at.push(word)?.then_arithmetic(),
    Pop => at.pop(word)?.then_add(),
    Enter => at.enter(word)?.then_set_local(),
    Leave => at.leave(word)?.then_ret(),
    ;
    JmpReg CallReg LocalInt JzLocal JnzLocal EnterSaving
}

/// The cursor, past the word that was run.
pub(super) type Done<'s, 'r, 'a> = Option<&'s mut Cursor<'r, 'a>>;

/// Has the compiler lay out the code for `Some` as the straight path.
#[inline(always)]
fn likely<T>(option: Option<T>) -> Option<T> {
    if option.is_none() {
        cold_path();
    }
    option
}

/// One instruction each.
impl<'r, 'a> Cursor<'r, 'a> {
    #[inline(always)]
    fn done(&mut self) -> Done<'_, 'r, 'a> {
        self.advance();
        Some(self)
    }

    #[inline(always)]
    pub(super) fn int(&self, register: Slot) -> Option<i64> {
        likely(self.machine.get(register).as_int())
    }

    #[inline(always)]
    fn float(&self, register: Slot) -> Option<f64> {
        if let Value::Float(float) = self.machine.get(register) {
            return Some(*float);
        }
        cold_path();
        self.int(register).map(|int| int as f64)
    }

    #[inline(always)]
    fn constant(&self, word: Fetched<'_>) -> Option<i64> {
        self.run.module.constant(word.index())
    }

    #[inline(always)]
    pub(super) fn put(&mut self, register: Slot, int: i64) -> Done<'_, 'r, 'a> {
        self.machine.at(register).set_number_quickly(Value::Int(int))?;
        self.done()
    }

    #[inline(always)]
    pub(super) fn put_float(&mut self, register: Slot, float: f64) -> Done<'_, 'r, 'a> {
        self.machine.at(register).set_number_quickly(Value::Float(float))?;
        self.done()
    }

    #[inline(always)]
    fn mov(&mut self, word: Fetched<'_>) -> Done<'_, 'r, 'a> {
        if let Some(int) = self.machine.get(word.b()).as_int() {
            return self.put(word.a(), int);
        }
        let registers = [word.a().index(), word.b().index()];
        let [to, from] = self.machine.registers.get_disjoint_mut(registers).ok()?;
        to.copy_quickly(from)?;
        self.done()
    }

    #[inline(always)]
    fn mov_text(&mut self, word: Fetched<'_>) -> Done<'_, 'r, 'a> {
        let text = self.machine.literals.get(word.index())?.as_text()?;
        self.machine.registers[word.a().index()].set_quickly(|| text.clone().into())?;
        self.done()
    }

    #[inline(always)]
    fn count_local(&mut self, word: Fetched<'_>, by: i64) -> Done<'_, 'r, 'a> {
        let index = self.machine.local(word.index())?;
        let Value::Int(int) = self.machine.locals.slots.get_mut(index)? else { return None };
        *int = int.checked_add(by)?;
        self.done()
    }

    #[inline(always)]
    fn branch(&mut self, word: Fetched<'_>, is_taken: bool) -> Option<()> {
        match is_taken {
            true => self.jump(word.index()),
            false => self.advance(),
        }
        Some(())
    }

    #[inline(always)]
    pub(super) fn with_register(
        &mut self,
        word: Fetched<'_>,
        operation: Operation<i64>,
    ) -> Done<'_, 'r, 'a> {
        self.with_int(word, self.int(word.c())?, operation)
    }

    #[inline(always)]
    pub(super) fn with_int(
        &mut self,
        word: Fetched<'_>,
        right: i64,
        operation: Operation<i64>,
    ) -> Done<'_, 'r, 'a> {
        self.put(word.a(), likely(operation(self.int(word.b())?, right).ok())?)
    }

    #[inline(always)]
    pub(super) fn with_floats(
        &mut self,
        word: Fetched<'_>,
        operation: Operation<f64>,
    ) -> Done<'_, 'r, 'a> {
        self.put_float(word.a(), operation(self.float(word.b())?, self.float(word.c())?).ok()?)
    }

    #[inline(always)]
    fn load(&mut self, word: Fetched<'_>) -> Done<'_, 'r, 'a> {
        let cell = self.machine.memory.get(self.cell(word.b())?)?;
        self.machine.registers[word.a().index()].copy_quickly(cell)?;
        self.done()
    }

    #[inline(always)]
    fn store(&mut self, word: Fetched<'_>) -> Done<'_, 'r, 'a> {
        let address = self.cell(word.a())?;
        self.machine
            .memory
            .get_mut(address)?
            .copy_quickly(&self.machine.registers[word.b().index()])?;
        self.done()
    }

    /// A negative address becomes one that is too large.
    #[inline(always)]
    fn cell(&self, register: Slot) -> Option<usize> {
        self.int(register)?.cast_unsigned().try_into().ok()
    }

    #[inline(always)]
    pub(super) fn get_local(&mut self, word: Fetched<'_>) -> Done<'_, 'r, 'a> {
        let local = self.machine.locals.slots.get(self.machine.local(word.index())?)?;
        self.machine.registers[word.a().index()].copy_quickly(local)?;
        self.done()
    }

    #[inline(always)]
    pub(super) fn set_local(&mut self, word: Fetched<'_>) -> Done<'_, 'r, 'a> {
        let index = self.machine.local(word.index())?;
        self.machine
            .locals
            .slots
            .get_mut(index)?
            .copy_quickly(&self.machine.registers[word.a().index()])?;
        self.done()
    }

    #[inline(always)]
    fn push(&mut self, word: Fetched<'_>) -> Done<'_, 'r, 'a> {
        let value = &self.machine.registers[word.a().index()];
        match *value {
            Value::Int(int) => self.machine.stack.push_int(int)?,
            _ => self.machine.stack.push_in_place(|| value.clone())?,
        }
        self.done()
    }

    #[inline(always)]
    fn pop(&mut self, word: Fetched<'_>) -> Done<'_, 'r, 'a> {
        let height = self.machine.stack.height.wrapping_sub(1);
        let top = self.machine.stack.slots.get_mut(height)?;
        let register = &mut self.machine.registers[word.a().index()];
        match *top {
            Value::Int(int) => register.set_number_quickly(Value::Int(int))?,
            _ => register.set_quickly(|| std::mem::take(top))?,
        }
        self.machine.stack.height = height;
        self.done()
    }

    #[inline(always)]
    fn enter(&mut self, word: Fetched<'_>) -> Done<'_, 'r, 'a> {
        self.machine.enter_in_place(word.index())?;
        self.done()
    }

    #[inline(always)]
    fn leave(&mut self, _: Fetched<'_>) -> Done<'_, 'r, 'a> {
        likely(self.machine.leave_in_place())?;
        self.done()
    }

    #[inline(always)]
    pub(super) fn call(&mut self, word: Fetched<'_>) -> Option<()> {
        self.machine.call_in_place(Address(self.run.address_of(self.window) as u32))?;
        self.jump(word.index());
        Some(())
    }

    #[inline(always)]
    pub(super) fn ret(&mut self, _: Fetched<'_>) -> Option<()> {
        let target = self.machine.ret_to_address()?;
        self.jump(target);
        Some(())
    }
}
