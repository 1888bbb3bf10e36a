//! Makes literals and locals look like registers to the code for a native.

use super::emitter::{Emitter, field};
use super::variable::{LITERAL_POSITIONS, RESULT, Variable};
use crate::flow::{Instruction, NativeCall, literal_types};
use crate::isa::{Argument, JsonLiteral, Literal, Op};
use crate::value::layout::{ITEM_BYTES, PAYLOAD, TAIL, kind, tag};
use crate::value::types::{ANY, INT, NULL, NUMBER, STR};
use crate::vm::jit::x64::Condition::Equal;
use crate::vm::jit::x64::Gpr::Rsi;

fn kind_of(json: JsonLiteral) -> u8 {
    match json {
        JsonLiteral::Null => kind::NULL,
        JsonLiteral::False => kind::FALSE,
        JsonLiteral::True => kind::TRUE,
    }
}

impl Emitter<'_> {
    /// The destination and the arguments, for inline code. Gives nothing if the call must fail.
    pub(super) fn inline_operands(
        &mut self,
        instruction: &Instruction<'_>,
        call: &NativeCall<'_>,
    ) -> Option<(Variable, Vec<Variable>)> {
        let mut arguments = Vec::new();
        for (position, argument) in call.arguments.enumerate() {
            arguments.push(match argument {
                Argument::Register(register) => register.into(),
                Argument::Literal(literal) => self.constant_or_alias(literal, position),
                Argument::Local(slot) => {
                    let alias = self.alias(call, slot, position);
                    self.check_operand(alias, call.accepts(position)).map(|()| alias)?
                }
            });
        }
        if instruction.effect().local.is_some() {
            let slot = instruction.word.local_byte();
            self.state.unstored = Some((self.alias(call, slot, usize::MAX), slot));
        }
        let local = self.state.unstored.map_or(RESULT, |(alias, _)| alias);
        Some((instruction.destination().map_or(local, Variable::from), arguments))
    }

    fn constant_or_alias(&mut self, literal: Literal, position: usize) -> Variable {
        let words = match literal {
            Literal::Int(index) => [tag::INT.into(), self.pooled(index), 0],
            Literal::Float(index) => [tag::FLOAT.into(), self.pooled(index), 0],
            Literal::Json(json) => [tag::JSON.into(), kind_of(json).into(), 0],
            Literal::Text(index) => match self.short_text(index) {
                Some([head, tail]) => [tag::STR.into(), head.cast_signed(), tail.cast_signed()],
                None => return self.alias_of_text(index, position),
            },
        };
        let label = *self.constants.entry(words).or_insert_with(|| self.asm.label());
        Variable::Constant(label, literal_types(literal))
    }

    pub(super) fn write_constants(&mut self) {
        self.asm.align(8);
        for (words, label) in std::mem::take(&mut self.constants) {
            self.asm.bind(label);
            self.asm.bytes(words.map(i64::to_le_bytes).as_flattened());
        }
    }

    /// The first use of a long string is left to the interpreter, which reads it from the image.
    fn alias_of_text(&mut self, index: u32, position: usize) -> Variable {
        let alias = Variable::Alias(position as u8);
        self.asm.mov_constant(Rsi, i64::from(index) * i64::from(ITEM_BYTES));
        self.asm.add(Rsi, field!(Shadow.literals));
        self.asm.cmp8(Rsi.at(0), kind::NULL);
        self.leave_if(Equal);
        self.asm.mov(self.place(alias), tag::STR);
        self.move_word(self.head(alias), Rsi.at(0));
        self.move_word(self.tail(alias), Rsi.at(TAIL));
        self.set_types(alias, STR);
        alias
    }

    /// The alias of a local. A local that is passed twice has one alias, loaded at its first use.
    fn alias(&mut self, call: &NativeCall<'_>, slot: u8, position: usize) -> Variable {
        let first = { call.arguments }.position(|argument| argument == Argument::Local(slot));
        let alias = first.map_or(RESULT, |first| Variable::Alias(first as u8));
        if first.is_none_or(|first| first == position) {
            let local = self.local(slot.into());
            self.move_value(self.place(alias), NUMBER, local, ANY);
            self.set_types(alias, ANY);
        }
        alias
    }

    /// Moves a result from its alias to its local. Inline code has already released the local's old
    /// value through the alias, so this overwrites the local without a release.
    pub(super) fn store_result(&mut self) {
        if let Some((alias, slot)) = self.state.unstored.take() {
            let local = self.local(slot.into());
            self.move_value(local, NUMBER, self.place(alias), ANY);
        }
    }

    /// The slot through which a literal argument is passed to the runtime. Later positions have
    /// none, and the runtime fetches those literals itself.
    pub(super) fn slot_for(&self, position: usize, literal: Literal) -> Option<Variable> {
        let position = u8::try_from(position).ok().filter(|it| *it < LITERAL_POSITIONS)?;
        let is_long = matches!(literal, Literal::Text(index) if self.short_text(index).is_none());
        Some(Variable::Literal(position + if is_long { LITERAL_POSITIONS } else { 0 }))
    }

    pub(super) fn fill_slot(&mut self, position: usize, literal: Literal) -> Option<Variable> {
        let slot = self.slot_for(position, literal)?;
        let is_for_long_text = matches!(slot, Variable::Literal(LITERAL_POSITIONS..));
        self.set_types(slot, if is_for_long_text { STR.or(INT) } else { NUMBER.or(NULL) });
        self.mov_literal(slot, literal);
        Some(slot)
    }

    /// A constant from the pool. The verifier has checked the index.
    fn pooled(&self, index: u32) -> i64 {
        self.code.module().constant(index as usize).unwrap_or_default()
    }

    pub(super) fn mov_literal(&mut self, to: Variable, literal: Literal) {
        match literal {
            Literal::Int(index) => self.write_constant(to, self.pooled(index)),
            Literal::Float(index) => self.write_float_bits(to, self.pooled(index)),
            Literal::Text(index) => self.mov_text(to, index),
            Literal::Json(json) => self.write_packed(to, literal_types(literal), kind_of(json), 0),
        }
    }

    /// `mov` of a literal to a local.
    pub(super) fn set_local_to_literal(&mut self, instruction: &Instruction<'_>) -> Option<()> {
        let (word, slot) = (instruction.word, instruction.word.local_byte().into());
        if instruction.op == Op::LocalInt {
            let local = self.local(slot);
            self.retag_rarely(local, ANY, INT);
            self.asm.mov(local.plus(PAYLOAD), word.int() as i32);
            return Some(());
        }
        let literal = self.fill_slot(0, word.literal()?)?;
        self.set_local(slot, literal);
        Some(())
    }
}
