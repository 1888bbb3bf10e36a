//! Picks the row of the instruction table that fits a line, or says why none does.

use std::sync::LazyLock;

use hashbrown::HashMap;

use super::advice;
use super::problem::Problem;
use crate::diagnostic::{count, either, nearest, quote};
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

/// An `enter` is read as the plain form, and encoded as the other if it names registers.
fn mnemonics() -> impl Iterator<Item = (&'static str, Op)> {
    Op::spellings().filter(|(_, op)| *op != Op::EnterSaving)
}

/// A mnemonic in lower case, as a number. Each has under eight letters, so longer names match none.
fn key(mnemonic: &str) -> u64 {
    mnemonic.bytes().take(8).fold(0, |key, byte| key << 8 | u64::from(byte.to_ascii_lowercase()))
}

/// The forms of a mnemonic, in any letter case.
pub(super) fn forms_of(mnemonic: &str) -> &'static [Op] {
    FORMS.get(&key(mnemonic)).map_or(&[], Vec::as_slice)
}

pub(super) fn register_of(argument: &Argument<'_>) -> Option<Register> {
    match argument {
        Argument::Register(register) => Some(*register),
        Argument::Name(name) => Register::from_name(name),
        _ => None,
    }
}

pub(super) fn looks_like_register(name: &str) -> bool {
    name.strip_prefix(['r', 'R']).is_some_and(|number| number.parse::<u32>().is_ok())
}

fn accepts(kind: Operand, argument: &Argument<'_>, locals: &Locals<'_>) -> bool {
    match (kind, argument) {
        (Operand::Reg, _) => register_of(argument).is_some(),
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

fn takes_count(op: Op, count: usize) -> bool {
    match op.operands().last() {
        Some(Operand::Site) => count >= op.operands().len(),
        Some(Operand::Locals) => true,
        _ => count == op.operands().len(),
    }
}

/// The position of the first argument that a form does not accept.
fn first_misfit(op: Op, arguments: Arguments<'_, '_>, locals: &Locals<'_>) -> Option<usize> {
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

/// The piece to point at in a line that no form fits, and the reason.
pub(super) fn explain<'a>(
    instruction: &Instruction<'a>,
    locals: &Locals<'_>,
) -> (&'a str, impl FnOnce() -> Problem) {
    let Instruction { mnemonic, arguments } = instruction;
    let forms = forms_of(mnemonic.value);
    let misfit = move |op: &Op| {
        first_misfit(*op, arguments, locals).filter(|_| takes_count(*op, arguments.len()))
    };
    let furthest = forms.iter().filter_map(misfit).max();
    let problem = move || match (forms.first(), furthest) {
        (None, _) => Problem::UnknownInstruction {
            name: quote(mnemonic.value),
            nearest: nearest(mnemonic.value, mnemonics().map(|(name, _)| name)),
            alone: arguments.is_empty(),
        },
        (Some(op), None) => {
            let at_least =
                if op.immediate_kind() == Some(Operand::Site) { "at least " } else { "" };
            Problem::OperandCount {
                mnemonic: op.mnemonic(),
                wanted: format!("{at_least}{}", count(op.operands().len(), "operand")),
                found: arguments.len(),
                forms: spell(forms),
            }
        }
        (Some(op), Some(position)) => match &arguments[position].value {
            Argument::Name(name) if looks_like_register(name) => {
                Problem::NoSuchRegister(quote(name))
            }
            found => {
                let closest = forms.iter().filter(|op| misfit(op) == Some(position));
                Problem::OperandKind {
                    mnemonic: op.mnemonic(),
                    position: position + 1,
                    wanted: either(closest.map(|op| words(op.operands()[position]).0.to_owned())),
                    found: describe(found, locals),
                    advice: advice::rewrite(instruction, locals)
                        .unwrap_or_else(|| format!("write {}", spell(forms))),
                }
            }
        },
    };
    (furthest.map_or(mnemonic.span, |position| arguments[position].span), problem)
}

/// An operand's kind in a sentence, and in the spelling of a form.
fn words(kind: Operand) -> (&'static str, &'static str) {
    match kind {
        Operand::Reg => ("a register", "reg"),
        Operand::Cell => ("a register in brackets", "[reg]"),
        Operand::Int | Operand::Wide => ("an integer", "int"),
        Operand::Float => ("a float", "float"),
        Operand::Text => ("a string", "\"text\""),
        Operand::Data => ("a data label", "label"),
        Operand::Target => ("a label", "label"),
        Operand::Json => ("`null`, `true` or `false`", "null"),
        Operand::Saved => ("a register", "reg, …"),
        Operand::Local | Operand::LocalByte => ("a local of this function", "local"),
        Operand::Locals => ("a name", "name, …"),
        Operand::Site => ("a native's name", "native, value, …"),
    }
}

fn describe(argument: &Argument<'_>, locals: &Locals<'_>) -> &'static str {
    match argument {
        Argument::Register(_) => words(Operand::Reg).0,
        Argument::Cell(_) => words(Operand::Cell).0,
        Argument::Literal(Literal::Int(_)) => words(Operand::Int).0,
        Argument::Literal(Literal::Float(_)) => words(Operand::Float).0,
        Argument::Literal(Literal::Text(_)) => words(Operand::Text).0,
        Argument::Name(name) if locals.contains_key(name) => "a local",
        Argument::Name(_) => "a name",
    }
}

fn spell(forms: &[Op]) -> String {
    either(forms.iter().map(|op| {
        let operands: Vec<&str> = op.operands().iter().map(|kind| words(*kind).1).collect();
        format!("`{}`", format!("{} {}", op.mnemonic(), operands.join(", ")).trim_end())
    }))
}
