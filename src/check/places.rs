//! Finds the line of each finding, and drops those that a comment allows.

use std::sync::Arc;

use super::Finding;
use crate::compile::Source;
use crate::diagnostic::{Diagnostic, Location};
use crate::image::format::{FileInfo, Module};
use crate::syntax::statements::{Statement, offset_in, statements};

/// The line of each instruction, or 0.
pub(super) fn lines_of(module: &Module<'_>) -> Vec<u32> {
    let mut lines = vec![0; module.words().len()];
    for file in &module.files {
        let own = lines[file.info.code.start as usize..].iter_mut();
        own.zip(file.lines()).for_each(|(slot, line)| *slot = line);
    }
    lines
}

pub(super) fn locate(
    module: &Module<'_>,
    mut findings: Vec<Finding>,
    source_of: &dyn Fn(&FileInfo) -> Option<Arc<Source>>,
) -> Vec<Diagnostic> {
    let lines = std::cell::LazyCell::new(|| lines_of(module));
    let mut warnings = Vec::new();
    findings.sort_by_key(|finding| finding.at);
    for of_file in findings
        .chunk_by(|one, other| std::ptr::eq(module.file_at(one.at), module.file_at(other.at)))
    {
        let Some(source) = source_of(&module.file_at(of_file[0].at).info) else { continue };
        let statements: Vec<Statement<'_>> = statements(&source.path, &source.text).collect();
        for finding in of_file {
            let line = lines[finding.at.index()];
            let rest = &statements[statements.partition_point(|it| it.line < line)..];
            let on_line = &rest[..rest.partition_point(|it| it.line == line)];
            if !on_line.iter().any(|statement| allows(statement, finding.name)) {
                warnings.push(diagnostic(finding, &source, line, on_line));
            }
        }
    }
    warnings
}

/// `; allow: type, stack`, perhaps among other words.
fn allows(statement: &Statement<'_>, name: &str) -> bool {
    let lists = statement.comment.into_iter().flat_map(|comment| comment.split("allow:").skip(1));
    let is_it = |item: &str| {
        item.trim_start().split(|c| !crate::name::continues(c) || c == '.').next() == Some(name)
    };
    lists.flat_map(|list| list.split(',')).any(is_it)
}

fn diagnostic(
    finding: &Finding,
    source: &Source,
    line: u32,
    on_line: &[Statement<'_>],
) -> Diagnostic {
    let mut written = on_line.iter().filter(|statement| statement.head.is_some());
    let to_fix = |(old, new): (&str, &str)| {
        let head =
            written.clone().filter_map(|it| it.head).find(|head| head.eq_ignore_ascii_case(old))?;
        Some((head, new.to_owned()))
    };
    let (span, replacement) = finding.fix.and_then(to_fix).unzip();
    let location = match span.or_else(|| written.next().map(Statement::item)) {
        Some(span) => {
            let start = offset_in(&source.text, span);
            Location::on_line(&source.path, line, &source.text, start..start + span.len())
        }
        None => Location::new(&source.path, Some(line)),
    };
    let warning = Diagnostic::error(&finding.message, location).into_warning();
    Diagnostic {
        name: Some(finding.name),
        replacement,
        hint: Some(finding.hint.clone()),
        ..warning
    }
}
