//! Goes on with the words that usually follow a shortcut, without a dispatch.
//!
//! A dispatch is an indirect jump, which costs several times what a predicted branch does. So a
//! shortcut tests for its likely successors and runs them inline. Every word still has its own
//! opcode, address and unit of fuel. Where the window ends, these functions return `None`.

use super::cursor::Cursor;
use crate::isa::{Fetched, Flags, Op, Slot};
use crate::vm::arithmetic::{add, addf, sub};

impl Cursor<'_, '_> {
    /// Sets the flags by branching. These branches are as predictable as the program's jump that
    /// follows, and in each of them the flags are a constant.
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

    /// The last instruction of a loop's body is usually followed by a step of the loop's counter.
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

    /// A product or a shifted value is often added to something next.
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

    /// Subtracting a constant is often followed by a recursive call or by a comparison.
    #[inline(always)]
    pub(super) fn then_call(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::Call) => self.call(word),
            _ => self.then_test(),
        }
    }

    /// A `push`, or a read of a local, is often followed by arithmetic.
    #[inline(always)]
    pub(super) fn then_arithmetic(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::SubInt) => self.with_int(word, word.int(), sub)?.then_call(),
            _ => self.then_add(),
        }
    }

    /// A write to one local is often followed by a read of another.
    #[inline(always)]
    pub(super) fn then_get_local(&mut self) -> Option<()> {
        match self.word()? {
            word if word.is(Op::GetLocal) => self.get_local(word)?.then_arithmetic(),
            _ => Some(()),
        }
    }

    /// After `enter`, a function usually stores its arguments in locals.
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
