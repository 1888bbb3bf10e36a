//! Picks the row of the instruction table that fits a line.

use std::sync::LazyLock;

use hashbrown::HashMap;

use crate::isa::{JsonLiteral, Op, Operand, Register};
use crate::syntax::ast::{Argument, Instruction, Literal, Spanned};

/// The slots of the locals in scope, by name.
pub(super) type Locals<'a> = HashMap<&'a str, u8>;

type Arguments<'i, 'a> = &'i [Spanned<'a, Argument<'a>>];

static FORMS: LazyLock<HashMap<u64, Vec<Op>>> = LazyLock::new(|| {
    let mut forms = HashMap::<u64, Vec<Op>>::new();
    for (mnemonic, op) in mnemonics() {
        forms.entry(key(mnemonic)).or_default().push(op);
    }
    forms
});

/// Every mnemonic with its opcode, except `EnterSaving`. An `enter` always matches `Op::Enter`, and
/// is encoded as `EnterSaving` if it names registers.
pub(super) fn mnemonics() -> impl Iterator<Item = (&'static str, Op)> {
    Op::spellings().filter(|(_, op)| *op != Op::EnterSaving)
}

/// Packs the first eight bytes of a name, in lower case, into a number. Every mnemonic is shorter
/// than that, so a name that gets cut off matches none.
fn key(mnemonic: &str) -> u64 {
    mnemonic.bytes().take(8).fold(0, |key, byte| key << 8 | u64::from(byte.to_ascii_lowercase()))
}

/// The forms of a mnemonic, in any letter case.
pub(super) fn forms_of(mnemonic: &str) -> &'static [Op] {
    FORMS.get(&key(mnemonic)).map_or(&[], Vec::as_slice)
}

pub(super) fn register_of(argument: &Argument<'_>, locals: &Locals<'_>) -> Option<Register> {
    match argument {
        Argument::Register(register) => Some(*register),
        Argument::Name(name) => {
            Register::from_padded_name(name).filter(|_| !locals.contains_key(name))
        }
        _ => None,
    }
}

pub(super) fn looks_like_register(name: &str) -> bool {
    name.strip_prefix(['r', 'R']).is_some_and(|number| number.parse::<u32>().is_ok())
}

fn accepts(kind: Operand, argument: &Argument<'_>, locals: &Locals<'_>) -> bool {
    match (kind, argument) {
        (Operand::Reg, _) => register_of(argument, locals).is_some(),
        (Operand::Int, Argument::Literal(Literal::Int(int))) => i32::try_from(*int).is_ok(),
        (Operand::Local | Operand::LocalByte, Argument::Name(name)) => locals.contains_key(name),
        (Operand::Json, Argument::Name(name)) => {
            JsonLiteral::from_name(name).is_some() && !locals.contains_key(name)
        }
        (Operand::Cell, Argument::Cell(_))
        | (Operand::Wide, Argument::Literal(Literal::Int(_)))
        | (Operand::Float, Argument::Literal(Literal::Float(_)))
        | (Operand::Text, Argument::Literal(Literal::Text(_)))
        | (Operand::Data | Operand::Target | Operand::Site, Argument::Name(_))
        | (Operand::Locals, _) => true,
        _ => false,
    }
}

pub(super) fn takes_count(op: Op, count: usize) -> bool {
    match op.operands().last() {
        Some(Operand::Site) => count >= op.operands().len(),
        Some(Operand::Locals) => true,
        _ => count == op.operands().len(),
    }
}

/// The position of the first argument that a form does not accept.
pub(super) fn first_misfit(
    op: Op,
    arguments: Arguments<'_, '_>,
    locals: &Locals<'_>,
) -> Option<usize> {
    let mut pairs = op.operands().iter().zip(arguments);
    pairs.position(|(kind, argument)| !accepts(*kind, &argument.value, locals))
}

/// The forms that fit, best first. There is a second where `R1` or `null` may be a label.
pub(super) fn fitting(
    instruction: &Instruction<'_>,
    locals: &Locals<'_>,
) -> impl Iterator<Item = Op> {
    let arguments = &instruction.arguments;
    forms_of(instruction.mnemonic.value).iter().copied().filter(move |op| {
        takes_count(*op, arguments.len()) && first_misfit(*op, arguments, locals).is_none()
    })
}
