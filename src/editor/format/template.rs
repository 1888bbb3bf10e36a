//! The code in a template. All that the page sends stays as it is.

use super::layout::lay_out;
use super::spelling::words;
use crate::syntax::ast::Section;
use crate::syntax::offset_in;
use crate::syntax::page::islands;
use crate::syntax::statements::{Context, Statement, of_code};

pub(super) fn format(text: &str) -> String {
    let (mut formatted, mut done) = (String::with_capacity(text.len()), 0);
    // Where the last line of `formatted` starts.
    let mut line_start = 0;
    for island in islands(text) {
        let (start, before) = (offset_in(text, island.code), formatted.len());
        formatted += &text[done..start];
        done = start + island.code.len();
        line_start = formatted[before..].rfind('\n').map_or(line_start, |at| before + at + 1);

        let context =
            if island.is_shown { Context::Shown } else { Context::Section(Section::Text) };
        let statements: Vec<Statement<'_>> = of_code(island.code, island.line, context).collect();
        let code = match &statements[..] {
            [only] if island.is_directive => on_one_line(only),
            [only] if only.whole.trim().is_empty() => " ".into(),
            _ if island.is_shown || statements.len() == 1 => {
                format!(" {} ", statements.iter().map(on_one_line).collect::<String>())
            }
            _ => {
                let line = &formatted[line_start..];
                let margin = &line[..line.len() - line.trim_start().len()];
                format!("\n{}{margin}", lay_out(statements.into_iter(), false, margin))
            }
        };
        line_start = code.rfind('\n').map_or(line_start, |at| formatted.len() + at + 1);
        formatted += &code;
    }
    formatted + &text[done..]
}

fn on_one_line(statement: &Statement<'_>) -> String {
    let label = statement.label.map(|label| format!("{label}:"));
    let pieces = label
        .into_iter()
        .chain(words(statement, false))
        .chain(statement.comment.map(str::to_owned));
    pieces.collect::<Vec<_>>().join(" ")
}
