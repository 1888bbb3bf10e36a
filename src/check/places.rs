//! Finds the line of each finding, and drops those that a comment allows.

use std::cell::OnceCell;
use std::ops::Deref;
use std::sync::Arc;

use super::finding::Finding;
use crate::compile::Source;
use crate::diagnostic::{Diagnostic, Location};
use crate::image::format::{FileInfo, Module};
use crate::isa::{Address, Op, Operand};
use crate::syntax::offset_in;
use crate::syntax::statements::{Statement, statements};

/// The line of each instruction, or 0. Most modules get no warning, so they are decoded on demand.
pub(super) struct Lines<'m> {
    module: &'m Module<'m>,
    decoded: OnceCell<Vec<u32>>,
}

impl<'m> Lines<'m> {
    pub fn new(module: &'m Module<'m>) -> Lines<'m> {
        Lines { module, decoded: OnceCell::new() }
    }
}

impl Deref for Lines<'_> {
    type Target = [u32];

    fn deref(&self) -> &[u32] {
        self.decoded.get_or_init(|| {
            let mut lines = vec![0; self.module.words().len()];
            for file in &self.module.files {
                let own = lines[file.info.code.start as usize..].iter_mut();
                own.zip(file.lines()).for_each(|(slot, line)| *slot = line);
            }
            lines
        })
    }
}

pub(super) fn locate(
    module: &Module<'_>,
    lines: &Lines<'_>,
    mut findings: Vec<Finding>,
    source_of: &dyn Fn(&FileInfo) -> Option<Arc<Source>>,
) -> Vec<Diagnostic> {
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
                let statement = statement_of(module, lines, finding.at, on_line);
                warnings.push(diagnostic(finding, &source, line, statement));
            }
        }
    }
    warnings
}

/// Whether the statement's comment turns off the warning `name`, as `; allow: type, stack` does.
fn allows(statement: &Statement<'_>, name: &str) -> bool {
    let lists = statement.comment.into_iter().flat_map(|comment| comment.split("allow:").skip(1));
    let is_it = |item: &str| {
        item.trim_start().split(|c| !crate::syntax::name::continues(c) || c == '.').next()
            == Some(name)
    };
    lists.flat_map(|list| list.split(',')).any(is_it)
}

/// The statement that an instruction came from. A template can have several on one line.
fn statement_of<'s, 'a>(
    module: &Module<'_>,
    lines: &[u32],
    at: Address,
    on_line: &'s [Statement<'a>],
) -> Option<&'s Statement<'a>> {
    let kind_of = |at: usize| {
        let word = module.word(Address(at as u32))?;
        let site = (word.immediate_kind() == Some(Operand::Site))
            .then(|| module.site(word.index()))
            .flatten();
        Some((word.op()?.mnemonic(), site.map(|site| module.native_name(site))))
    };
    let (mnemonic, native) = kind_of(at.index())?;
    let earlier = (0..at.index()).rev().take_while(|it| lines[*it] == lines[at.index()]);
    let rank = earlier.filter(|it| kind_of(*it) == Some((mnemonic, native))).count();
    let is_alike = |statement: &&Statement<'_>| {
        Op::spellings().any(|(spelling, op)| op.mnemonic() == mnemonic && statement.is(spelling))
            && native.is_none_or(|name| statement.tokens.contains(&name))
    };
    on_line
        .iter()
        .filter(is_alike)
        .take(rank + 1)
        .last()
        .or(on_line.iter().find(|it| it.head.is_some()))
}

fn diagnostic(
    finding: &Finding,
    source: &Source,
    line: u32,
    statement: Option<&Statement<'_>>,
) -> Diagnostic {
    let head = statement.and_then(|it| it.head);
    let (span, replacement) = head.zip(finding.mnemonic.map(str::to_owned)).unzip();
    let location = match span.or(statement.map(Statement::item)) {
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
