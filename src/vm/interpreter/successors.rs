//! Runs the words that usually follow an instruction, without going through the dispatch.
//!
//! An indirect jump costs several times what a predicted branch does. A wrong guess costs a few
//! machine instructions, so only common idioms are here. Every word keeps its own opcode, address
//! and unit of fuel, and each of these methods leaves `pc` at the next word to dispatch.

use super::{Exit, Run};
use crate::isa::{Fetched, Op, Slot};
use crate::vm::arithmetic::{add, addf};

impl<'a> Run<'a> {
    #[inline(always)]
    pub(super) fn compare(&mut self, word: Fetched<'_>, right: i64) -> Result<(), Exit> {
        self.machine.compare(self.machine.int(word.a())?, right);
        self.then_branch()
    }

    /// A comparison is nearly always followed by its jump.
    #[inline(always)]
    pub(super) fn then_branch(&mut self) -> Result<(), Exit> {
        let next = self.advance()?;
        self.if_branch(next);
        Ok(())
    }

    #[inline(always)]
    fn if_branch(&mut self, word: Fetched<'_>) {
        if word.is_branch() {
            self.branch(word);
        }
    }

    #[inline(always)]
    fn advance(&mut self) -> Result<Fetched<'a>, Exit> {
        self.pc += 1;
        self.fetch()
    }

    /// A result is often tested at once.
    #[inline(always)]
    pub(super) fn then_test(&mut self) -> Result<(), Exit> {
        let next = self.advance()?;
        self.if_test(next)
    }

    #[inline(always)]
    fn if_test(&mut self, word: Fetched<'_>) -> Result<(), Exit> {
        if word.is(Op::CmpInt) {
            self.compare(word, word.int())
        } else if word.is(Op::Cmp) {
            self.compare(word, self.machine.int(word.b())?)
        } else {
            Ok(())
        }
    }

    /// The last step of a loop's body is followed by that of its counter.
    #[inline(always)]
    pub(super) fn then_count(&mut self) -> Result<(), Exit> {
        let next = self.advance()?;
        if next.is(Op::AddInt) { self.add_int(next) } else { self.if_test(next) }
    }

    #[inline(always)]
    pub(super) fn add_int(&mut self, word: Fetched<'_>) -> Result<(), Exit> {
        if word.a() == word.b() {
            return self.count(word.a(), word.int());
        }
        self.machine.with_int(word, word.int(), add)?;
        self.pc += 1;
        Ok(())
    }

    /// Steps a counter. If it is tested next, its value is still at hand.
    #[inline(always)]
    pub(super) fn count(&mut self, counter: Slot, by: i64) -> Result<(), Exit> {
        let value = self.machine.step_register(counter, by)?;
        let next = self.advance()?;
        let starts_with = |op| next.is(op) && next.a() == counter;
        if starts_with(Op::CmpInt) {
            self.machine.compare(value, next.int());
        } else if starts_with(Op::Cmp) {
            self.machine.compare(value, self.machine.int(next.b())?);
        } else {
            self.if_branch(next);
            return Ok(());
        }
        self.then_branch()
    }

    /// What is scaled is often added to something.
    #[inline(always)]
    pub(super) fn then_add(&mut self) -> Result<(), Exit> {
        let next = self.advance()?;
        if next.is(Op::AddInt) {
            self.machine.with_int(next, next.int(), add)?;
            self.pc += 1;
        } else if next.is(Op::Add) {
            self.machine.with_register(next, add)?;
            self.pc += 1;
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn then_addf(&mut self) -> Result<(), Exit> {
        let next = self.advance()?;
        if next.is(Op::Addf) {
            self.machine.with_floats(next, addf)?;
            self.pc += 1;
        }
        Ok(())
    }

    /// Counting down leads to a recursive call or to a test.
    #[inline(always)]
    pub(super) fn then_call(&mut self) -> Result<(), Exit> {
        let next = self.advance()?;
        if next.is(Op::Call) { Ok(self.call(next.index())?) } else { self.if_test(next) }
    }
}
