//! Hover text and signature help, from the tables and the manual.

use serde_json::{Value, json};

use super::names::{Role, native_position, words};
use super::navigation::{Files, Index, Reach};
use super::workspace::Cursor;
use crate::image::Image;
use crate::isa::signature::Signature;
use crate::isa::{Op, Register};
use crate::project::Target;
use crate::syntax::statements::Statement;
use crate::value::types::{ANY, NONE};
use crate::web::controls::Control;

const INSTRUCTIONS: &str = include_str!("../../../docs/instructions.md");
const NATIVES: [&str; 3] = [
    include_str!("../../../docs/natives.md"),
    include_str!("../../../docs/http.md"),
    include_str!("../../../docs/database.md"),
];

/// The table rows in a page of the manual. Each is the backticked names in its first cell, and the
/// text of its other cells.
fn rows(
    page: &'static str,
) -> impl Iterator<Item = (impl Iterator<Item = &'static str>, &'static str)> {
    let cells = page
        .lines()
        .filter_map(|line| line.strip_prefix("| `")?.strip_suffix(" |")?.split_once(" |"));
    cells
        .map(|(first, rest)| (first.split('`').step_by(2).filter(|it| !it.is_empty()), rest.trim()))
}

/// Each form that the manual has of an instruction, with what it says of it.
pub(super) fn instruction_forms(mnemonic: &str) -> impl Iterator<Item = (&'static str, String)> {
    let forms = rows(INSTRUCTIONS).flat_map(|(forms, text)| forms.map(move |form| (form, text)));
    forms
        .filter(|(form, _)| {
            form.split(' ').next().is_some_and(|it| it.eq_ignore_ascii_case(mnemonic))
        })
        // The table of stack instructions has "before" and "after" cells, which an arrow joins.
        .map(|(form, text)| (form, text.replace('|', "→")))
}

/// A usage line such as `string.find str, str, [int] -> int`, and its parameters one by one.
pub(super) fn native_usage(name: &str, signature: &Signature) -> (String, Vec<String>) {
    let (min, max) = (signature.arity.min, signature.arity.max());
    let parameter = |position| match (signature.parameter(position), max) {
        (types, _) if position < min => types.to_string(),
        (types, Some(_)) => format!("[{types}]"),
        (types, None) => format!("{types}…"),
    };
    let parameters: Vec<String> = (0..max.unwrap_or(min + 1)).map(parameter).collect();
    let result =
        if signature.result == NONE { String::new() } else { format!(" -> {}", signature.result) };
    (format!("{name} {}", parameters.join(", ")).trim_end().to_owned() + &result, parameters)
}

fn native_text(name: &str, signature: &Signature) -> String {
    let mut own = NATIVES
        .into_iter()
        .flat_map(rows)
        .filter_map(|(names, text)| names.eq([name]).then_some(text));
    let line = own
        .next()
        .and_then(|cells| cells.rsplit("| ").next())
        .map(|it| it.trim_start_matches("None. "));
    [Some(signature.summary), line.filter(|it| *it != signature.summary)]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join("\n\n")
}

fn code(text: &str) -> String {
    format!("```flint\n{text}\n```\n")
}

fn markdown(text: &str) -> Value {
    json!({"kind": "markdown", "value": text})
}

pub(super) fn hover(cursor: Cursor<'_>) -> Option<Value> {
    let word = words(cursor.document).into_iter().find(|word| cursor.touches(word.text))?;
    let text = match word.role {
        Role::Instruction => {
            instruction_forms(word.text).map(|(form, text)| code(form) + &text + "\n\n").collect()
        }
        Role::Command => Control::spelled(word.text)
            .map(|it| code(&it.usage(word.text)) + &control_text(it) + "\n\n")
            .collect(),
        Role::Native => {
            let signature = cursor.workspace.signatures.get(word.text)?;
            code(&native_usage(word.text, signature).0) + &native_text(word.text, signature)
        }
        Role::Register => register_text(cursor, word.text)?,
        Role::Label | Role::Cell | Role::LocalLabel | Role::Local => definition_text(cursor)?,
        _ => return None,
    };
    Some(
        json!({"contents": markdown(text.trim_end()), "range": cursor.document.range(cursor.document.span_of(word.text))}),
    )
}

fn control_text(control: &Control) -> String {
    let kind = if control.end.is_some() { "A block, closed by `end`" } else { "A control" };
    let place = control.inside.iter().map(|parent| format!("`{parent}`"));
    let place = Some(crate::diagnostic::either(place))
        .filter(|it| !it.is_empty())
        .map(|it| format!(", inside {it}"));
    format!("{kind}{}. It calls `{}`.", place.unwrap_or_default(), control.native)
}

/// The types that a register may hold here. For a destination, they are those after the
/// instruction.
fn register_text(cursor: Cursor<'_>, name: &str) -> Option<String> {
    let (statement, register) = (cursor.statement()?, Register::from_name(name)?);
    let only_writes = |(mnemonic, op): (&str, Op)| {
        statement.is(mnemonic) && op.effect().result.is_some() && op.effect().reads[0] == NONE
    };
    let is_after = cursor.operand(&statement) == 0 && Op::spellings().any(only_writes);
    let types = || {
        let (target, image) = compiled(cursor, statement.line)?;
        let file = target.name_of(&cursor.document.path)?;
        target.with_checker(&image, |it| it.types_at(&file, statement.line, register, is_after))?
    };
    Some(code(&format!("{register}: {}", types().filter(|it| *it != NONE).unwrap_or(ANY))))
}

/// Compiles the cursor's file. If that fails, tries again without the lines that have errors,
/// except for line `kept`.
fn compiled(Cursor { workspace, document, .. }: Cursor<'_>, kept: u32) -> Option<(Target, Image)> {
    let mut target = workspace.target(&document.path).ok()?;
    let file = target.name_of(&document.path)?;
    // A file usually compiles by itself, which is quicker and works despite errors in other
    // modules.
    let modules = std::mem::replace(&mut target.plan.roots, vec![file.clone()]);
    let alone = match target.compile() {
        Ok(build) => return Some((target, build.image)),
        Err(error) => error,
    };
    target.plan.roots = modules;
    if let Ok(build) = target.compile() {
        return Some((target, build.image));
    }
    let is_wrong = |line| {
        line != kept
            && alone
                .errors()
                .iter()
                .any(|it| it.location.file == file && it.location.line == Some(line))
    };
    let lines = document
        .text
        .split('\n')
        .zip(1..)
        .map(|(text, line)| if is_wrong(line) { "" } else { text });
    let mut target =
        workspace.target_with(&document.path, Some(&lines.collect::<Vec<_>>().join("\n"))).ok()?;
    target.plan.roots = vec![file];
    target.compile().ok().map(|build| (target, build.image))
}

/// The line that defines the name under the cursor, and the comments right above that line.
fn definition_text(cursor: Cursor<'_>) -> Option<String> {
    let files = Files::around(cursor, Reach::Modules);
    let (document, name) = Index::new(&files).definition(cursor)?;
    let (line, _) = document.line_and_column(document.span_of(name).start);
    let text = |line| document.text[document.line(line)].trim();
    let mut comments: Vec<&str> =
        (0..line).rev().map_while(|line| text(line).strip_prefix(';')).map(str::trim).collect();
    comments.reverse();
    Some(code(text(line)) + &comments.join("\n"))
}

/// The protocol's `SignatureInformation`. The parameters must appear in `label`, in order.
fn described(label: &str, parameters: &[impl AsRef<str>], text: &str) -> Value {
    let mut from = label.find(' ').unwrap_or(label.len());
    let place = |parameter: &str| {
        let start = from + label[from..].find(parameter)?;
        from = start + parameter.len();
        Some(json!({"label": ([start, from].map(|at| label[..at].encode_utf16().count()))}))
    };
    let parameters: Vec<Value> = parameters.iter().map(AsRef::as_ref).filter_map(place).collect();
    json!({"label": label, "parameters": parameters, "documentation": markdown(text)})
}

fn of_form(form: &str, text: &str) -> Value {
    let parameters: Vec<&str> =
        form.split_once(' ').map_or(Vec::new(), |(_, rest)| rest.split(", ").collect());
    described(form, &parameters, text)
}

fn of_native(
    cursor: Cursor<'_>,
    statement: &Statement<'_>,
    position: usize,
) -> Option<(Vec<Value>, usize)> {
    let at = native_position(statement).filter(|at| position >= *at)?;
    let name = statement.tokens.split(|token| *token == ",").nth(at)?.first()?;
    let signature = cursor.workspace.signatures.get(*name)?;
    let (label, parameters) = native_usage(name, signature);
    let active = (position - at).saturating_sub(1).min(parameters.len().saturating_sub(1));
    Some((vec![described(&label, &parameters, signature.summary)], active))
}

/// Signature help for a `call`. A function declares no parameters, so this shows the comment above
/// it.
fn of_function(
    cursor: Cursor<'_>,
    statement: &Statement<'_>,
    position: usize,
) -> Option<(Vec<Value>, usize)> {
    let callee = statement.tokens.first().filter(|_| statement.is("call") && position > 0)?;
    let text = definition_text(Cursor { offset: cursor.document.span_of(callee).end, ..cursor })?;
    let count = statement.tokens.iter().filter(|token| **token == ",").count();
    let registers: Vec<String> =
        Register::ALL.iter().take(count).map(Register::to_string).collect();
    Some((
        vec![described(&format!("{callee} {}", registers.join(", ")), &registers, &text)],
        position - 1,
    ))
}

pub(super) fn signature(cursor: Cursor<'_>) -> Option<Value> {
    let statement = cursor.statement()?;
    let (head, position) = (statement.head?, cursor.operand(&statement));
    let forms = || {
        let controls = Control::spelled(head).map(|it| of_form(&it.usage(head), &control_text(it)));
        (
            instruction_forms(head)
                .map(|(form, text)| of_form(form, &text))
                .chain(controls)
                .collect(),
            position,
        )
    };
    let found = of_native(cursor, &statement, position)
        .or_else(|| of_function(cursor, &statement, position));
    let (signatures, active): (Vec<Value>, usize) = found.unwrap_or_else(forms);
    let chosen = signatures.iter().position(|it| !it["parameters"][active].is_null()).unwrap_or(0);
    (!signatures.is_empty()).then(
        || json!({"signatures": signatures, "activeSignature": chosen, "activeParameter": active}),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_a_line_for_each_instruction() {
        for (mnemonic, _) in Op::spellings() {
            assert!(instruction_forms(mnemonic).next().is_some(), "{mnemonic}");
        }
    }
}
