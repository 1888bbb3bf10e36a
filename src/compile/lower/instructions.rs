//! Encodes a line's instruction, or the several that a `call` with arguments stands for.

use super::Lowering;
use crate::compile::builder::Referrer;
use crate::compile::forms::{self, Locals};
use crate::compile::locals::Use;
use crate::compile::mismatch;
use crate::compile::moves::{self, Step};
use crate::compile::problem::Problem;
use crate::diagnostic::quote;
use crate::isa::{
    self, JsonLiteral, MAX_LOCALS, MAX_STAGED_ARGUMENTS, Op, Operand, REGISTER_COUNT, Register,
    Word,
};
use crate::syntax::ast::{Argument, Instruction, Literal, Section, Spanned};

type Operands<'i, 'a> = &'i [Spanned<'a, Argument<'a>>];

impl<'a> Lowering<'a, '_, '_> {
    pub(super) fn instruction(&mut self, instruction: &Instruction<'a>, line: u32) {
        if !self.is_in(Section::Text, "an instruction", instruction.mnemonic.span) {
            return;
        }
        let Some(op) = forms::fitting(instruction, &self.frames.names).next() else {
            if let [callee, arguments @ ..] = instruction.arguments.as_slice()
                && !arguments.is_empty()
                && instruction.mnemonic.value.eq_ignore_ascii_case(Op::Call.mnemonic())
            {
                return self.call_with_arguments(instruction, callee, arguments, line);
            }
            let (span, problem) = mismatch::explain(instruction, &self.frames.names);
            return self.builder.report.errors.add(self.place(span), None, problem);
        };
        let word = self.encode(op, &instruction.arguments);
        if let Some(Spanned { value: Argument::Name(name), span }) = instruction.arguments.last()
            && matches!(op.operands().last(), Some(Operand::Reg | Operand::Json))
        {
            let as_label = forms::fitting(instruction, &self.frames.names).nth(1);
            match as_label {
                Some(op) => self.refer(
                    name,
                    span,
                    Referrer::LabelIfDefined(self.builder.next_address(), op),
                ),
                None if op == Op::LocalJson => self.refer(name, span, Referrer::JsonLiteral),
                None => {}
            }
        }
        self.add(word, line);
    }

    fn register_of(&self, argument: &Argument<'_>) -> Option<Register> {
        forms::register_of(argument, &self.frames.names)
    }

    fn add(&mut self, word: Word, line: u32) {
        self.builder.code.push(word.to_raw());
        self.lines.push(line);
    }

    fn call_with_arguments(
        &mut self,
        call: &Instruction<'a>,
        callee: &Spanned<'a, Argument<'a>>,
        arguments: Operands<'_, 'a>,
        line: u32,
    ) {
        if let Some(excess) = arguments.get(REGISTER_COUNT) {
            return self.error(excess.span, Problem::TooManyCallArguments);
        }
        let sources: Vec<_> =
            arguments.iter().map(|argument| self.register_of(&argument.value)).collect();
        // If the arguments would overwrite the register that holds the callee's address, the
        // address is pushed first, and `CallPop` calls it.
        let is_overwritten =
            |own: &Register| sources.get(own.index()).is_some_and(|source| *source != Some(*own));
        let waiting = self.register_of(&callee.value).filter(is_overwritten);
        if let (Argument::Name(name), Some(_)) = (&callee.value, waiting) {
            self.refer(name, callee.span, Referrer::PushedCallee);
        }
        for step in waiting.map(Step::Push).into_iter().chain(moves::order(&sources)) {
            let word = match step {
                Step::Move { to, from } => {
                    Word::new(Op::Mov).with_register(0, to).with_register(1, from)
                }
                Step::Push(from) => Word::new(Op::Push).with_register(0, from),
                Step::Pop(to) => Word::new(Op::Pop).with_register(0, to),
            };
            self.add(word, line);
        }
        for (to, argument) in Register::ALL.into_iter().zip(arguments) {
            let (op, immediate) = match &argument.value {
                _ if sources[to.index()].is_some() => continue,
                Argument::Literal(Literal::Int(int)) if i32::try_from(*int).is_ok() => {
                    (Op::MovInt, *int as u32)
                }
                _ => match self.argument(argument, None) {
                    isa::Argument::Register(_) => continue,
                    isa::Argument::Local(slot) => (Op::GetLocal, slot.into()),
                    isa::Argument::Literal(isa::Literal::Int(index)) => (Op::MovWide, index),
                    isa::Argument::Literal(isa::Literal::Float(index)) => (Op::MovFloat, index),
                    isa::Argument::Literal(isa::Literal::Text(index)) => (Op::MovText, index),
                    isa::Argument::Literal(isa::Literal::Json(json)) => (Op::MovJson, json as u32),
                },
            };
            self.add(Word::new(op).with_register(0, to).with_immediate(immediate), line);
        }
        match waiting {
            Some(_) => self.add(Word::new(Op::CallPop), line),
            None => {
                let plain = Instruction {
                    mnemonic: call.mnemonic.clone(),
                    arguments: vec![callee.clone()],
                };
                self.instruction(&plain, line);
            }
        }
    }

    /// Encodes arguments that are known to fit `op`.
    fn encode(&mut self, op: Op, arguments: Operands<'_, 'a>) -> Word {
        if op == Op::Enter {
            return self.enter(arguments);
        }
        let (mut word, mut registers) = (Word::new(op), 0);
        for (position, (kind, argument)) in op.operands().iter().zip(arguments).enumerate() {
            let here = self.builder.next_address();
            let immediate = match (kind, &argument.value) {
                (_, Argument::Literal(literal)) => self.literal(*kind, literal),
                (Operand::Local, Argument::Name(name)) => {
                    self.local(name, argument.span, None).into()
                }
                (Operand::LocalByte, Argument::Name(name)) => {
                    word = word.with_first_byte(self.local(name, argument.span, None));
                    continue;
                }
                (Operand::Json, Argument::Name(name)) => {
                    JsonLiteral::from_name(name).map_or(0, |it| it as u32)
                }
                (Operand::Site, Argument::Name(name)) => {
                    self.site(name, argument.span, &arguments[position + 1..])
                }
                (Operand::Data | Operand::Target, Argument::Name(name)) => {
                    let is_local = *kind == Operand::Target && self.frames.names.contains_key(name);
                    let user = if is_local {
                        Referrer::LabelNamedAsLocal(here)
                    } else {
                        Referrer::Instruction(here)
                    };
                    self.refer(name, argument.span, user);
                    0
                }
                (_, argument) => {
                    let register = match argument {
                        Argument::Cell(register) => Some(*register),
                        _ => self.register_of(argument),
                    };
                    word = word.with_register(registers, register.unwrap_or(Register::R0));
                    registers += 1;
                    continue;
                }
            };
            word = word.with_immediate(immediate);
        }
        word
    }

    /// Records a use of a local and returns a provisional slot, which `end_function` may correct.
    fn local(&mut self, name: &'a str, span: &str, argument: Option<usize>) -> u8 {
        let (at, place, slot) =
            (self.builder.next_address(), self.place(span), self.frames.names[name]);
        self.frames.uses.push(Use { at, name, place, slot, argument });
        slot
    }

    fn literal(&mut self, kind: Operand, literal: &Literal<'_>) -> u32 {
        match literal {
            Literal::Int(int) if kind == Operand::Int => *int as u32,
            Literal::Int(int) => self.builder.constant(*int),
            Literal::Float(float) => self.builder.constant(float.to_bits() as i64),
            Literal::Text(text) => self.builder.string(text.as_bytes()),
        }
    }

    /// An argument of a native or of `call`. After an error, `r0` stands in for it.
    fn argument(
        &mut self,
        argument: &Spanned<'a, Argument<'a>>,
        position: Option<usize>,
    ) -> isa::Argument {
        if let Some(register) = self.register_of(&argument.value) {
            return isa::Argument::Register(register);
        }
        let problem = match &argument.value {
            Argument::Literal(literal) => {
                let kind = match literal {
                    Literal::Int(_) => isa::Literal::Int,
                    Literal::Float(_) => isa::Literal::Float,
                    Literal::Text(_) => isa::Literal::Text,
                };
                return isa::Argument::Literal(kind(self.literal(Operand::Wide, literal)));
            }
            Argument::Name(name) if self.frames.names.contains_key(name) => {
                return isa::Argument::Local(self.local(name, argument.span, position));
            }
            Argument::Name(name) if forms::looks_like_register(name) => {
                Problem::NoSuchRegister(quote(name))
            }
            Argument::Name(name) => match JsonLiteral::from_name(name) {
                Some(json) => {
                    self.refer(name, argument.span, Referrer::JsonLiteral);
                    return isa::Argument::Literal(isa::Literal::Json(json));
                }
                None => Problem::NameAsArgument(quote(name)),
            },
            Argument::Register(_) | Argument::Cell(_) => Problem::CellAsArgument,
        };
        self.error(argument.span, problem);
        isa::Argument::Register(Register::R0)
    }

    fn site(&mut self, name: &str, span: &str, arguments: Operands<'_, 'a>) -> u32 {
        let (mut bytes, mut staged) = (std::mem::take(&mut self.site_bytes), 0);
        bytes.clear();
        for (position, written) in arguments.iter().enumerate() {
            let argument = self.argument(written, Some(position));
            argument.encode(&mut bytes);
            staged += usize::from(argument.register().is_none());
            if staged == MAX_STAGED_ARGUMENTS + 1 && argument.register().is_none() {
                self.error(written.span, Problem::TooManyStagedArguments);
            }
        }
        let site = self.builder.site(name, &bytes, self.place(span));
        self.site_bytes = bytes;
        site
    }

    /// Brings the names of an `enter` into scope.
    fn enter(&mut self, operands: Operands<'_, 'a>) -> Word {
        let (mut frame, mut saved) = (Locals::new(), 0_u16);
        for Spanned { value, span } in operands {
            let is_repeated = match (saved_register(value), value) {
                (Some(register), _) => {
                    let before = saved;
                    saved |= 1 << register.index();
                    saved == before
                }
                (None, Argument::Name(name)) if !name.contains('.') => {
                    let Ok(slot) = u8::try_from(frame.len()) else {
                        self.error(span, Problem::TooManyLocals);
                        break;
                    };
                    frame.insert(name, slot).is_some()
                }
                (None, _) => {
                    self.error(span, Problem::LocalName);
                    continue;
                }
            };
            if is_repeated {
                self.error(span, Problem::RepeatedLocal(quote(span)));
            }
        }
        const { assert!(MAX_LOCALS == 1 << u8::BITS) };
        let word = if saved == 0 {
            Word::new(Op::Enter)
        } else {
            Word::new(Op::EnterSaving).with_saved(saved)
        };
        let count = frame.len() as u32;
        self.frames.enter(self.builder.next_address(), frame);
        word.with_immediate(count)
    }
}

/// The register that an operand of `enter` saves. A padded name such as `r01` is no register here,
/// and declares a local.
fn saved_register(operand: &Argument<'_>) -> Option<Register> {
    match operand {
        Argument::Register(register) => Some(*register),
        Argument::Name(name) => Register::from_name(name),
        _ => None,
    }
}
