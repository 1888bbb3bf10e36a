//! A module's instructions, each with its description.

use crate::image::format::Module;
use crate::isa::{Address, Control, Effect, MAX_LOCALS, Op, Operand, Register, Word};
use crate::signature::Signature;
use crate::value::types::{NONE, Types};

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
}

#[derive(Clone, Copy)]
pub(crate) struct NativeCall<'a> {
    /// An index into the module's natives.
    pub native: usize,
    pub signature: &'a Signature,
    /// One byte for each argument's register. Their number is one that the native takes.
    pub arguments: &'a [u8],
}

impl NativeCall<'_> {
    pub fn registers(&self) -> impl Iterator<Item = Register> {
        self.arguments.iter().copied().map(Register::from_bits)
    }
}

impl<'a> Code<'a> {
    /// Gives nothing where a run cannot go on: it stops there, or fails whatever its state.
    pub fn instruction(&self, at: Address) -> Option<Instruction<'a>> {
        let word = self.module.word(at)?;
        let op = word.op().filter(|op| op.effect().control != Control::Stop)?;
        let mut instruction = Instruction { op, word, constant: None, call: None };
        match op.immediate_kind() {
            None | Some(Operand::Reg | Operand::Cell) => {}
            Some(Operand::Int) => instruction.constant = Some(word.int()),
            Some(Operand::Wide | Operand::Float) => {
                instruction.constant = Some(self.module.constant(word.index())?);
            }
            Some(Operand::Data | Operand::Target) => {
                instruction.constant = Some(word.immediate().into());
            }
            Some(Operand::Text) => drop(self.module.strings.get(word.index())?),
            Some(Operand::Local | Operand::Locals) => (word.index() <= MAX_LOCALS).then_some(())?,
            Some(Operand::Site) => instruction.call = Some(self.native_call(op, word)?),
        }
        Some(instruction)
    }

    fn native_call(&self, op: Op, word: Word) -> Option<NativeCall<'a>> {
        let site = self.module.site(word.index())?;
        let signature = (*self.signatures.get(site.native)?)?;
        let gives_enough = op.effect().result.is_none() || signature.result != NONE;
        (gives_enough && signature.arity.allows(site.arguments.len())).then_some(NativeCall {
            native: site.native,
            signature,
            arguments: site.arguments,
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
            call.registers()
                .enumerate()
                .map(|(at, register)| (register, call.signature.parameter(at)))
        });
        operands.map(|(at, types)| (self.word.register(at), types)).chain(arguments)
    }

    pub fn destination(&self) -> Option<Register> {
        self.effect().result.map(|_| self.word.register(0))
    }
}
