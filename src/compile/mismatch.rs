//! Says why no row of the instruction table fits a line.

use super::advice;
use super::forms::{Locals, first_misfit, forms_of, looks_like_register, mnemonics, takes_count};
use super::problem::Problem;
use crate::diagnostic::{count, either, nearest, quote};
use crate::isa::{Op, Operand};
use crate::syntax::ast::{Argument, Instruction, Literal};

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
