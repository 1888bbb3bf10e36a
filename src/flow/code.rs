//! A module's instructions, each with its description.

use crate::image::Site;
use crate::image::format::Module;
use crate::isa::signature::{Intrinsic, Signature};
use crate::isa::{
    Address, Argument, Arguments, Control, Effect, FrameChange, JsonLiteral, Literal, MAX_LOCALS,
    Op, Operand, Register, Word, Written,
};
use crate::value::types::{ANY, BOOL, FLOAT, INT, NONE, NULL, STR, Types};

/// How far back to look for the `enter` of a `leave`.
const MAX_FUNCTION_WORDS: usize = 1024;

pub(crate) struct Code<'a> {
    pub module: &'a Module<'a>,
    /// For each name in the module's table of natives, its signature, if there is such a native.
    pub signatures: Vec<Option<&'a Signature>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Instruction<'a> {
    pub op: Op,
    pub word: Word,
    /// Its int, or the bits of its float, if it has such an operand.
    pub constant: Option<i64>,
    pub call: Option<NativeCall<'a>>,
    /// The frame that an `enter` opens. For `leave` it is a guess, taken from the nearest `enter`
    /// above, so code that relies on it must check it at run time.
    pub frame: FrameShape,
}

#[derive(Clone, Copy)]
pub(crate) struct NativeCall<'a> {
    /// An index into the module's natives.
    pub native: usize,
    pub signature: &'a Signature,
    /// The count is already checked against the native's arity.
    pub arguments: Arguments<'a>,
    /// Whether this is an `ntry`, so that the run goes on if the native fails.
    failure_is_handled: bool,
}

/// The frame that an `enter` opens.
#[derive(Clone, Copy, Default)]
pub(crate) struct FrameShape {
    pub locals: usize,
    pub saved: u16,
}

impl NativeCall<'_> {
    pub fn registers(&self) -> impl Iterator<Item = Register> {
        self.arguments.filter_map(Argument::register)
    }

    /// The types that an argument can have without stopping the run. `ntry` accepts any.
    pub fn accepts(&self, position: usize) -> Types {
        if self.failure_is_handled { ANY } else { self.signature.parameter(position) }
    }

    /// The types of its result, given those of each argument.
    pub fn result_for(&self, types_of: impl Fn(Argument) -> Types) -> Types {
        let (mut first, mut count) = ([NONE; 3], 0);
        for argument in self.arguments.take(first.len()) {
            first[count] = types_of(argument).and(self.signature.parameter(count));
            count += 1;
        }
        self.signature.result_for(&first[..count])
    }

    /// The native's intrinsic, unless the call is an `ntry` or has too many arguments for one.
    pub fn intrinsic(&self) -> Option<Intrinsic> {
        let fits = !self.failure_is_handled && self.arguments.count() <= Intrinsic::MAX_ARGUMENTS;
        self.signature.intrinsic.filter(|_| fits)
    }
}

pub(crate) fn literal_types(literal: Literal) -> Types {
    match literal {
        Literal::Int(_) => INT,
        Literal::Float(_) => FLOAT,
        Literal::Text(_) => STR,
        Literal::Json(JsonLiteral::Null) => NULL,
        Literal::Json(JsonLiteral::False | JsonLiteral::True) => BOOL,
    }
}

impl<'a> Code<'a> {
    /// Gives nothing where a run cannot go on: it stops there, or fails whatever its state.
    pub fn instruction(&self, at: Address) -> Option<Instruction<'a>> {
        let instruction = self.as_written(at).filter(|it| !it.calls_unknown_native())?;
        let Some(call) = instruction.call else { return Some(instruction) };
        let gives_enough =
            instruction.op == Op::Ncall || call.failure_is_handled || call.signature.result != NONE;
        let is_accepted = |(position, argument)| match argument {
            Argument::Literal(literal) => literal_types(literal).may_be(call.accepts(position)),
            Argument::Register(_) | Argument::Local(_) => true,
        };
        (gives_enough && call.arguments.enumerate().all(is_accepted)).then_some(instruction)
    }

    /// Like `instruction`, but also returns a call of a native that is sure to fail.
    pub fn as_written(&self, at: Address) -> Option<Instruction<'a>> {
        let word = self.module.word(at)?;
        let op = word.op().filter(|op| op.effect().control != Control::Stop)?;
        let frame = match op.effect().frame {
            None => FrameShape::default(),
            Some(FrameChange::Open | FrameChange::Close) => self.nearest_frame(at),
        };
        let mut instruction = Instruction { op, word, constant: None, call: None, frame };
        match op.immediate_kind() {
            None | Some(Operand::Reg | Operand::Cell | Operand::LocalByte | Operand::Saved) => {}
            Some(Operand::Json) => drop(word.literal()?),
            Some(Operand::Int) => instruction.constant = Some(word.int()),
            Some(Operand::Wide | Operand::Float) => {
                instruction.constant = Some(self.module.constant(word.index())?);
            }
            Some(Operand::Data | Operand::Target) => {
                instruction.constant = Some(word.immediate().into());
            }
            Some(Operand::Text) => drop(self.module.strings.get(word.index())?),
            Some(Operand::Local | Operand::Locals) => (word.index() <= MAX_LOCALS).then_some(())?,
            Some(Operand::Site) => instruction.call = self.native_call(op, word),
        }
        Some(instruction)
    }

    fn native_call(&self, op: Op, word: Word) -> Option<NativeCall<'a>> {
        let Site { native, arguments } = self.module.site(word.index())?;
        let signature = (*self.signatures.get(native)?)?;
        let call = NativeCall { native, signature, arguments, failure_is_handled: op.tries() };
        signature.arity.allows(arguments.count()).then_some(call)
    }

    fn nearest_frame(&self, at: Address) -> FrameShape {
        let above = self.module.words()[..=at.index()].iter().rev().take(MAX_FUNCTION_WORDS);
        let opens =
            |word: &Word| word.op().is_some_and(|op| op.effect().frame == Some(FrameChange::Open));
        let enter = above.copied().map(Word::from_raw).find(opens);
        enter.map_or_else(FrameShape::default, |word| FrameShape {
            locals: word.index(),
            saved: if word.is(Op::EnterSaving) { word.saved() } else { 0 },
        })
    }
}

impl Instruction<'_> {
    pub fn effect(&self) -> &'static Effect {
        self.op.effect()
    }

    /// Each register that it reads, with the types that it accepts there.
    pub fn reads(&self) -> impl Iterator<Item = (Register, Types)> {
        let operands = self.effect().reads.into_iter().enumerate();
        let operands = operands.filter(|(_, types)| *types != NONE);
        let arguments = self.call.iter().flat_map(|call| {
            let arguments = call.arguments.enumerate();
            arguments.filter_map(|(at, argument)| Some((argument.register()?, call.accepts(at))))
        });
        operands.map(|(at, types)| (self.word.register(at), types)).chain(arguments)
    }

    /// Whether it loads a stored value, whose type therefore cannot be inferred.
    pub fn fetches(&self) -> bool {
        match self.effect().result {
            Some(Written::Stored) => true,
            Some(Written::OfNative) => {
                self.call.and_then(|call| call.intrinsic()) == Some(Intrinsic::JsonAt)
            }
            Some(Written::Typed(_) | Written::LikeB) | None => false,
        }
    }

    /// The registers that get their saved values back.
    pub fn restored(&self) -> impl Iterator<Item = Register> + use<> {
        let closes = self.effect().frame == Some(FrameChange::Close);
        Register::in_mask(if closes { self.frame.saved } else { 0 })
    }

    /// Whether it calls a native that does not exist, or passes a wrong number of arguments.
    pub fn calls_unknown_native(&self) -> bool {
        self.call.is_none() && self.op.operands().last() == Some(&Operand::Site)
    }

    pub fn ends_run(&self) -> bool {
        self.call.is_some_and(|call| call.signature.ends_run && !call.failure_is_handled)
    }

    /// The slot of the local that it reads or writes, besides a native's arguments.
    pub fn local(&self) -> Option<usize> {
        let is_in_byte = self.op.operands().first() == Some(&Operand::LocalByte);
        self.effect()
            .local
            .map(|_| if is_in_byte { self.word.local_byte().into() } else { self.word.index() })
    }

    pub fn destination(&self) -> Option<Register> {
        self.effect().result.map(|_| self.word.register(0))
    }
}
