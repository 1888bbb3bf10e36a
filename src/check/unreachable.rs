//! `unreachable`: code that nothing leads to.

use super::finding::Finding;
use super::places::Lines;
use crate::flow::certain::Program;
use crate::isa::{Address, Op};
use crate::syntax::page::is_page;

pub(super) fn check(program: &Program<'_>, lines: &Lines<'_>) -> Vec<Finding> {
    let module = program.code.module;
    let (mut findings, mut is_reported, mut blank_line) = (Vec::new(), false, None);
    for at in (0..module.end().0).map(Address) {
        is_reported &= !program.marks[at.index()].is_reachable;
        let is_new = !is_reported && !program.marks[at.index()].is_reachable;
        let Some(word) = module.word(at).filter(|word| is_new && !word.is(Op::EndFile)) else {
            continue;
        };
        // Two things in a page are not worth a warning: the generated code at its end, which is
        // attributed to line 1, and blank text such as the line break after the last `%>`.
        if is_page(&module.file_at(at).info.id.path) {
            if word.is(Op::MovText)
                && module.string(word.index()).is_some_and(|it| it.trim().is_empty())
            {
                blank_line = Some(lines[at.index()]);
            }
            if [Some(1), blank_line].contains(&Some(lines[at.index()])) {
                continue;
            }
        }
        let hint = "give it a label, or remove it; the instruction above never goes on to the next";
        findings.push(Finding::new(at, "unreachable", "nothing leads to this code".into(), hint));
        is_reported = true;
    }
    findings
}
