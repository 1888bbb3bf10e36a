//! Goes on with the words that usually follow a shortcut, without a dispatch.
//!
//! An indirect jump costs several times what a predicted branch does. Every word still has its own
//! opcode, address and unit of fuel. At the end of the window there is no word, which gives `None`.

use super::cursor::Cursor;
use crate::isa::{Fetched, Flags, Op, Slot};
use crate::vm::arithmetic::{add, addf, sub};

impl Cursor<'_, '_> {
    /// Branches here are predicted as well as the jump is, and make its flags a constant.
    #[inline(always)]
    pub(super) fn compare(&mut self, left: i64, right: i64) -> Option<()> {
        if left < right {
            return self.set_flags(Flags::LESS);
        }
        self.set_flags(if left == right { Flags::EQUAL } else { Flags::GREATER })
    }

    /// A comparison is nearly always followed by its jump.
    #[inline(always)]
    pub(super) fn set_flags(&mut self, flags: Flags) -> Option<()> {
        self.machine.flags = flags;
        self.advance();
        match self.word()? {
            word if flags == Flags::LESS && word.is(Op::Jl) => self.jump(word.index()),
            word => return self.if_branch(word),
        }
        Some(())
    }

    #[inline(always)]
    pub(super) fn if_branch(&mut self, word: Fetched<'_>) -> Option<()> {
        match word.is_branch() {
            true if word.jumps_on(self.machine.flags) => self.jump(word.index()),
            true => self.advance(),
            false => {}
        }
        Some(())
    }

    /// A result is often tested at once.
    #[inline(always)]
    pub(super) fn then_test(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::CmpInt) => self.compare(self.int(word.a())?, word.int()),
            word if word.is(Op::Cmp) => self.compare(self.int(word.a())?, self.int(word.b())?),
            _ => Some(()),
        }
    }

    /// The last step of a loop's body is followed by that of its counter.
    #[inline(always)]
    pub(super) fn then_count(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::AddInt) => self.add_int(word),
            word if word.is(Op::Inc) => self.count(word.a(), 1),
            _ => self.then_test(),
        }
    }

    #[inline(always)]
    pub(super) fn add_int(&mut self, word: Fetched<'_>) -> Option<()> {
        if word.a() == word.b() {
            return self.count(word.a(), word.int());
        }
        self.with_int(word, word.int(), add).map(drop)
    }

    /// Steps a counter. If it is tested next, its value is still at hand.
    #[inline(always)]
    pub(super) fn count(&mut self, counter: Slot, by: i64) -> Option<()> {
        let value = add(self.int(counter)?, by).ok()?;
        match self.put(counter, value)?.word()? {
            word if word.is(Op::CmpInt) && word.a() == counter => self.compare(value, word.int()),
            word if word.is(Op::Cmp) && word.a() == counter => {
                self.compare(value, self.int(word.b())?)
            }
            word => self.if_branch(word),
        }
    }

    /// What is scaled is often added to something.
    #[inline(always)]
    pub(super) fn then_add(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::AddInt) => self.with_int(word, word.int(), add).map(drop),
            word if word.is(Op::Add) => self.with_register(word, add).map(drop),
            _ => Some(()),
        }
    }

    #[inline(always)]
    pub(super) fn then_addf(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::Addf) => self.with_floats(word, addf).map(drop),
            _ => Some(()),
        }
    }

    /// Counting down leads to a recursive call or to a test.
    #[inline(always)]
    pub(super) fn then_call(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::Call) => self.call(word),
            _ => self.then_test(),
        }
    }

    /// A value is saved or fetched in order to compute with it.
    #[inline(always)]
    pub(super) fn then_arithmetic(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::SubInt) => self.with_int(word, word.int(), sub)?.then_call(),
            _ => self.then_add(),
        }
    }

    /// One local is put away, and another is fetched.
    #[inline(always)]
    pub(super) fn then_get_local(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::GetLocal) => self.get_local(word)?.then_arithmetic(),
            _ => Some(()),
        }
    }

    /// A function starts by putting its arguments away.
    #[inline(always)]
    pub(super) fn then_set_local(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::SetLocal) => self.set_local(word)?.then_test(),
            _ => Some(()),
        }
    }

    #[inline(always)]
    pub(super) fn then_ret(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::Ret) => self.ret(word),
            _ => Some(()),
        }
    }
}
