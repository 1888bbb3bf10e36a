//! Lines: their indentation, their columns, and the blank ones between them.

use super::spelling::words;
use crate::syntax::ast::Section;
use crate::syntax::statements::{Context, Statement};
use crate::web::controls::Control;

const INDENT: &str = "    ";
/// What starts at the margin, besides labels.
const OUTERMOST: [&str; 6] = ["section", "use", "route", "@use", "@page", "@route"];

#[derive(Default)]
struct Row<'a> {
    depth: usize,
    words: Vec<String>,
    comment: Option<&'a str>,
    /// Routes or cells that follow each other line up their words.
    is_tabular: bool,
}

impl Row<'_> {
    fn is_blank(&self) -> bool {
        self.words.is_empty() && self.comment.is_none()
    }
}

/// Each line starts with `margin`, and ends with a line feed.
pub(super) fn lay_out<'a>(
    statements: impl Iterator<Item = Statement<'a>>,
    is_page: bool,
    margin: &str,
) -> String {
    let mut rows = rows(statements, is_page, margin);
    rows.dedup_by(|row, above| row.is_blank() && above.is_blank());
    rows.pop_if(|row| row.is_blank());
    let leading = usize::from(rows.first().is_some_and(Row::is_blank));
    let rows = &mut rows[leading..];
    for table in rows
        .chunk_by_mut(|one, other| one.is_tabular && other.is_tabular && one.depth == other.depth)
    {
        line_up(table);
    }
    let mut text = String::new();
    let is_annotated = |row: &Row<'_>| row.comment.is_some() && !row.words.is_empty();
    for paragraph in rows.split_inclusive(Row::is_blank) {
        let codes: Vec<String> =
            paragraph.iter().map(|row| INDENT.repeat(row.depth) + &row.words.join(" ")).collect();
        let annotated = paragraph.iter().zip(&codes).filter(|(row, _)| is_annotated(row));
        let widest = annotated.map(|(_, code)| width(code)).max().unwrap_or(0);
        for (row, code) in paragraph.iter().zip(codes) {
            let gap = if is_annotated(row) { widest - width(&code) + 1 } else { 0 };
            if !row.is_blank() {
                text.extend([margin, &code, &" ".repeat(gap), row.comment.unwrap_or_default()]);
            }
            text.push('\n');
        }
    }
    text
}

/// The width of the code's last line. It has several if it holds a long string.
fn width(code: &str) -> usize {
    code.chars().rev().take_while(|c| *c != '\n').count()
}

fn rows<'a>(
    statements: impl Iterator<Item = Statement<'a>>,
    is_page: bool,
    margin: &str,
) -> Vec<Row<'a>> {
    let mut rows = Vec::new();
    // The names of the controls whose blocks are open.
    let mut blocks: Vec<&str> = Vec::new();
    for statement in statements {
        let (mut words, comment) = (words(&statement, is_page), statement.comment);
        let is_render = statement.context == Context::Render;
        let is_outermost = OUTERMOST.into_iter().any(|keyword| statement.is(keyword));
        let label_depth = if is_render { blocks.len() } else { 0 };
        if let Some(label) = statement.label.map(|label| format!("{label}:")) {
            if words.is_empty() || statement.is_among_cells() {
                words.insert(0, label);
                rows.push(Row {
                    depth: label_depth,
                    words,
                    comment,
                    is_tabular: statement.is_among_cells() && statement.head.is_some(),
                });
                continue;
            }
            rows.push(Row { depth: label_depth, words: vec![label], ..Row::default() });
        }
        if is_render && statement.is("end") {
            blocks.pop();
        }
        // A comment at the margin stays there.
        let depth = match () {
            _ if is_outermost
                || words.is_empty()
                    && statement
                        .whole
                        .strip_prefix(margin)
                        .unwrap_or(statement.whole)
                        .starts_with(';') =>
            {
                0
            }
            _ if is_render => 1 + blocks.len(),
            _ => 1,
        };
        if let Some(command) = statement.head.filter(|_| is_render) {
            let control = Control::meant(command, blocks.iter().copied());
            blocks.extend(control.filter(|it| it.end.is_some()).map(|it| it.name));
        }
        let is_tabular = statement.is("route")
            || statement.names_cell(is_page)
            || !is_outermost && statement.context == Context::Section(Section::Route);
        rows.push(Row { depth, is_tabular: is_tabular && !words.is_empty(), words, comment });
    }
    rows
}

fn line_up(table: &mut [Row<'_>]) {
    let columns =
        table.iter().map(|row| row.words.len()).min().filter(|_| table.len() > 1).unwrap_or(0);
    for column in 0..columns.saturating_sub(1) {
        let widest = table.iter().map(|row| width(&row.words[column])).max().unwrap_or(0);
        for word in table.iter_mut().map(|row| &mut row.words[column]) {
            *word += &" ".repeat(widest - width(word));
        }
    }
}
