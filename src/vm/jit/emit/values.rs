//! Reading, writing and reference counting of values. A *place* is the memory of one `Value`.
//!
//! Counting and copying use only `rdx`, so the other scratch registers can hold addresses and
//! results meanwhile.

use super::emitter::{Emitter, field};
use super::variable::Variable;
use crate::flow::Instruction;
use crate::isa::{Op, Word};
use crate::value::Str;
use crate::value::layout::{COUNT, ITEM_BYTES, PAYLOAD, TAIL, VALUE_BYTES, kind, tag};
use crate::value::types::{BYTES, CONTAINER, COUNTED, FLOAT, INT, JSON, NUMBER, STR, Types};
use crate::vm::jit::runtime::{self, GO_ON, Helper};
use crate::vm::jit::x64::Condition::{BelowOrEqual, Equal, Less, LessOrEqual, NotEqual};
use crate::vm::jit::x64::Gpr::{Rax, Rcx, Rdx, Rsi};
use crate::vm::jit::x64::{Memory, Operand};
use crate::vm::machine::may_be_sql;

/// The tag that all of these types have, if they have the same.
fn tag_of(types: Types) -> Option<i32> {
    let tags = [
        (INT, tag::INT),
        (FLOAT, tag::FLOAT),
        (STR, tag::STR),
        (JSON, tag::JSON),
        (BYTES, tag::BYTES),
    ];
    tags.into_iter().find(|(all, _)| types.is_within(*all)).map(|(_, tag)| tag)
}

impl Emitter<'_> {
    /// The first of the two words of a register's string or JSON. `tail` is the second.
    pub(super) fn head(&self, register: Variable) -> Memory {
        self.place(register).plus(PAYLOAD)
    }

    pub(super) fn tail(&self, register: Variable) -> Memory {
        self.head(register).plus(TAIL)
    }

    /// Where a register's number is while it has these types.
    pub(super) fn home(&self, register: Variable, types: Types) -> Operand {
        let home = match types {
            INT => register.register().and_then(|it| self.homes.int(it)).map(Operand::from),
            FLOAT => register.register().and_then(|it| self.homes.float(it)).map(Operand::from),
            _ => None,
        };
        home.unwrap_or(self.head(register).into())
    }

    /// Where a register's number is now.
    pub(super) fn number(&self, register: Variable) -> Operand {
        self.home(register, self.types(register))
    }

    /// Copies a word, through `rdx` if both places are memory. It keeps the flags.
    pub(super) fn move_word(&mut self, to: impl Into<Operand>, from: impl Into<Operand>) {
        match (to.into(), from.into()) {
            (to @ Operand::Memory(_), from @ Operand::Memory(_)) if to != from => {
                self.asm.mov(Rdx, from);
                self.asm.mov(to, Rdx);
            }
            (to, from) => self.asm.mov(to, from),
        }
    }

    /// Brings a register's place up to date. It keeps the flags.
    pub(super) fn spill(&mut self, register: Variable) {
        self.asm.mov(self.head(register), self.number(register));
    }

    /// Records that a register's place holds a value of these types, and loads its home if any.
    pub(super) fn reload(&mut self, register: Variable, types: Types) {
        self.set_types(register, types);
        self.asm.mov(self.number(register), self.head(register));
    }

    /// Guards each operand's type where one test of its tag is enough. Returns `None` if an operand
    /// is sure to have a wrong type.
    pub(super) fn check_operands(&mut self, instruction: &Instruction<'_>) -> Option<()> {
        instruction
            .reads()
            .try_for_each(|(register, wanted)| self.check_operand(register.into(), wanted))
    }

    pub(super) fn check_operand(&mut self, operand: Variable, wanted: Types) -> Option<()> {
        let accepted = self.types(operand).confirmed(wanted)?;
        if accepted != self.types(operand) {
            self.asm.cmp(self.place(operand), tag_of(accepted)?);
            self.leave_if(NotEqual);
            self.reload(operand, accepted);
        }
        Some(())
    }

    /// If the value at `head` is reference-counted, runs `count` with its allocation in `rdx`.
    fn if_counted(&mut self, head: Memory, types: Types, count: impl FnOnce(&mut Self)) {
        if !types.may_be(COUNTED) {
            return;
        }
        let done = self.asm.label();
        if types.may_be(NUMBER) {
            self.asm.cmp(head.plus(-PAYLOAD), tag::FLOAT);
            self.asm.jump_if(BelowOrEqual, done);
        }
        if !types.without(NUMBER).is_within(CONTAINER) {
            self.asm.test8(head, kind::COUNTED);
            self.asm.jump_if(Equal, done);
        }
        self.asm.mov(Rdx, head.plus(TAIL));
        count(self);
        self.asm.bind(done);
    }

    /// Adds a reference to the value at `head`. If `types` includes numbers, `head` must be the
    /// payload of a whole `Value`, since the tag before it is read.
    pub(super) fn retain(&mut self, head: Memory, types: Types) {
        self.if_counted(head, types, |this| {
            this.asm.cmp(Rdx.at(COUNT), 0);
            this.either(
                Less,
                |this| this.asm.lock_dec(Rdx.at(COUNT)),
                |this| this.asm.add(Rdx.at(COUNT), 1),
            );
        });
    }

    /// Drops a reference: the opposite of `retain`. The caller must then overwrite the value.
    pub(super) fn release(&mut self, head: Memory, types: Types) {
        self.if_counted(head, types, |this| {
            let last_or_published = |this: &mut Self| {
                this.asm.lea(Rdx, head);
                this.call_saving_scratch(runtime::release as Helper);
            };
            this.asm.cmp(Rdx.at(COUNT), 1);
            this.either(LessOrEqual, last_or_published, |this| this.asm.sub(Rdx.at(COUNT), 1));
        });
    }

    /// Releases a place's `old` value, and gives it the tag of the `new` types.
    pub(super) fn retag(&mut self, place: Memory, old: Types, new: Types) {
        self.release(place.plus(PAYLOAD), old);
        if let Some(tag) = tag_of(new).filter(|tag| Some(*tag) != tag_of(old)) {
            self.asm.mov(place, tag);
        }
    }

    /// Like `retag`, for a place that most likely holds a number of the new type already.
    pub(super) fn retag_rarely(&mut self, place: Memory, old: Types, new: Types) {
        match tag_of(new).filter(|_| new.is_within(NUMBER) && old.may_be(COUNTED)) {
            Some(tag) => {
                self.asm.cmp(place, tag);
                self.either(NotEqual, |this| this.retag(place, old, new), |_| {});
            }
            None => self.retag(place, old, new),
        }
    }

    /// Readies a register for a value of these types, and gives the place for its number.
    pub(super) fn overwrite(&mut self, register: Variable, types: Types) -> Operand {
        self.retag(self.place(register), self.types(register), types);
        self.set_types(register, types);
        self.number(register)
    }

    /// `number` must not be in `rdx`.
    pub(super) fn write_number(&mut self, to: Variable, types: Types, number: impl Into<Operand>) {
        let home = self.overwrite(to, types);
        self.move_word(home, number);
    }

    pub(super) fn write_constant(&mut self, to: Variable, int: i64) {
        let int_operand = self.constant(int, Rax);
        self.write_number(to, INT, int_operand);
        if let Some(register) = to.register() {
            self.state.constants[register.index()] = Some(int);
        }
    }

    /// Writes a string or a JSON value that the caller has already retained.
    pub(super) fn write_packed(
        &mut self,
        to: Variable,
        types: Types,
        head: impl Into<Operand>,
        tail: impl Into<Operand>,
    ) {
        self.overwrite(to, types);
        self.move_word(self.head(to), head);
        self.move_word(self.tail(to), tail);
    }

    /// Moves a value over the `old` value at `to`. `from` keeps a stale copy, which owns nothing.
    pub(super) fn move_value(&mut self, to: Memory, old: Types, from: Memory, types: Types) {
        self.retag(to, old, types);
        let first = if tag_of(types).is_some() { PAYLOAD } else { 0 };
        for offset in (first..VALUE_BYTES).step_by(8) {
            self.move_word(to.plus(offset), from.plus(offset));
        }
    }

    pub(super) fn copy_value(&mut self, to: Memory, old: Types, from: Memory, types: Types) {
        self.retain(from.plus(PAYLOAD), types);
        self.move_value(to, old, from, types);
    }

    /// Copies a register's value over the `old` value of a cell, a local or a slot of the stack.
    pub(super) fn store_register(&mut self, to: Memory, old: Types, from: Variable) {
        match self.types(from) {
            types @ (INT | FLOAT) => {
                self.retag_rarely(to, old, types);
                self.move_word(to.plus(PAYLOAD), self.number(from));
            }
            types => self.copy_value(to, old, self.place(from), types),
        }
    }

    pub(super) fn mov(&mut self, to: Variable, from: Variable) {
        match (self.types(from), self.known_int(from)) {
            _ if to == from => {}
            (_, Some(int)) => self.write_constant(to, int),
            (types @ (INT | FLOAT), None) => self.write_number(to, types, self.number(from)),
            (types, None) => {
                self.copy_value(self.place(to), self.types(to), self.place(from), types);
                self.set_types(to, types);
            }
        }
    }

    /// The two words of a pooled string, if it can be embedded in the code: it must be short, and
    /// not possible SQL, which has to stay recognisable as a literal.
    pub(super) fn short_text(&self, index: u32) -> Option<[u64; 2]> {
        let module = self.code.module();
        let text = module.string(index as usize).filter(|text| !may_be_sql(module, text));
        text.and_then(Str::short_words)
    }

    /// Has the string's slot in `Machine::literals` created on entry. Growing that vector during a
    /// visit would move it while machine code holds its address.
    pub(super) fn assume_literal(&mut self, index: u32) {
        self.tables.literals_assumed = self.tables.literals_assumed.max(index as usize + 1);
    }

    pub(super) fn mov_text(&mut self, to: Variable, index: u32) {
        if let Some([head, tail]) = self.short_text(index) {
            let (head, tail) = (self.constant(head as i64, Rax), self.constant(tail as i64, Rcx));
            return self.write_packed(to, STR, head, tail);
        }
        let slot = to.slot().expect("an alias never gets a literal");
        let word = Word::new(Op::MovText).with_first_byte(slot.0).with_immediate(index);
        self.assume_literal(index);
        self.asm.mov_constant(Rsi, word.index() as i64 * i64::from(ITEM_BYTES));
        self.asm.add(Rsi, field!(Shadow.literals));
        let first_use = |this: &mut Self| {
            this.call_with_word(runtime::mov_text as Helper, word);
            this.asm.cmp(Rax, GO_ON as i32);
            this.leave_if(NotEqual);
        };
        self.asm.cmp8(Rsi.at(0), kind::NULL);
        self.either(Equal, first_use, |this| this.copy_packed(to, STR, Rsi.at(0)));
    }

    pub(super) fn type_of(&mut self, to: Variable, word: Word) {
        self.call_with_word(runtime::type_of as Helper, word);
        self.set_types(to, STR);
    }

    fn call_with_word(&mut self, helper: Helper, word: Word) {
        self.asm.mov_constant(Rsi, i64::from_le_bytes(word.to_raw()));
        self.call_helper(helper);
    }
}
