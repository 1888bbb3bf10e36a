//! Says what to write in place of a line whose operand has to be a register.

use super::forms::{Locals, fitting, register_of};
use crate::diagnostic::{clip, printable};
use crate::isa::{Op, Register};
use crate::syntax::ast::{Argument, Instruction, Literal, Spanned};
use crate::value::types::{FLOAT, NONE, STR};

const COMMUTATIVE: [&str; 5] = ["add", "mul", "and", "or", "xor"];

fn spell(instruction: &Instruction<'_>, scratch: &[Register]) -> String {
    let operands = instruction.arguments.iter().map(|argument| match argument.value {
        Argument::Register(register) if scratch.contains(&register) => register.to_string(),
        _ => printable(&clip(argument.span, 24)),
    });
    format!("`{} {}`", instruction.mnemonic.value, operands.collect::<Vec<_>>().join(", "))
}

/// Lines that do what was meant, if its literals and locals are all that is wrong with it.
pub(super) fn rewrite(instruction: &Instruction<'_>, locals: &Locals<'_>) -> Option<String> {
    let fits = |line: &Instruction<'_>| fitting(line, locals).next();
    let mut line = instruction.clone();
    if line.arguments.len() == 3
        && COMMUTATIVE.iter().any(|it| it.eq_ignore_ascii_case(line.mnemonic.value))
    {
        line.arguments.swap(1, 2);
        if fits(&line).is_some() {
            return Some(format!("the literal goes last: write {}", spell(&line, &[])));
        }
        line.arguments.swap(1, 2);
    }

    let is_local = |it: &Spanned<'_, Argument<'_>>| matches!(it.value, Argument::Name(name) if locals.contains_key(name));
    let is_used = |register| {
        let names = |it: &Argument<'_>| {
            register_of(it, locals) == Some(register) || *it == Argument::Cell(register)
        };
        instruction.arguments.iter().any(|argument| names(&argument.value))
    };
    let mut free = Register::ALL.into_iter().rev().filter(|register| !is_used(*register));
    let mut scratch: Vec<(&str, Register)> = Vec::new();
    for (position, argument) in instruction.arguments.iter().enumerate().take(3) {
        if fits(&line).is_none()
            && (is_local(argument) || matches!(argument.value, Argument::Literal(_)))
        {
            let known = scratch.iter().find(|(span, _)| *span == argument.span).map(|it| it.1);
            let register = known.or_else(|| free.next())?;
            scratch.extend(known.is_none().then_some((argument.span, register)));
            line.arguments[position].value = Argument::Register(register);
        }
    }
    let op = fits(&line)?;
    let effect = op.effect();
    for (argument, accepted) in instruction.arguments.iter().zip(effect.reads) {
        let Argument::Literal(literal) = &argument.value else { continue };
        // If the literal has the wrong type, moving it to a register would only delay the error
        // until run time.
        match (literal, op) {
            (Literal::Text(_), Op::Cmp | Op::Cmpf) => {
                return Some("compare strings with `string.equals` or `string.compare`".into());
            }
            (Literal::Float(_), Op::Cmp) => {
                return Some("put the float in a register, and compare with `cmpf`".into());
            }
            (Literal::Float(_), _) if !accepted.may_be(FLOAT) => return None,
            (Literal::Text(_), _) if !accepted.may_be(STR) => return None,
            _ => {}
        }
    }
    let written = instruction
        .arguments
        .first()
        .filter(|it| effect.result.is_some() && register_of(&it.value, locals).is_none());
    if written.is_some_and(|destination| !is_local(destination)) {
        return None;
    }

    let is_read = |span: &str| {
        let mut operands = instruction.arguments.iter().zip(effect.reads);
        operands.any(|(operand, types)| operand.span == span && types != NONE)
    };
    let loads = scratch.iter().filter(|(span, _)| is_read(span));
    let mut lines: Vec<String> = loads
        .map(|(span, register)| format!("`mov {register}, {}`", printable(&clip(span, 24))))
        .collect();
    lines.push(spell(&line, &scratch.iter().map(|it| it.1).collect::<Vec<_>>()));
    lines.extend(
        written.and_then(|local| Some(format!("`mov {}, {}`", local.span, scratch.first()?.1))),
    );
    Some(format!("go through a register: write {}", lines.join(", then ")))
}
