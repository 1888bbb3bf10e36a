//! Errors and warnings as styled text.

use annotate_snippets::renderer::{AnsiColor, Style};
use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use crate::compile::CompileError;
use crate::diagnostic::{
    Diagnostic, Excerpt, Location, Severity, acts_on_display, count, printable,
};
use crate::isa::Address;
use crate::vm::{Fault, RuntimeError};

/// How many different callers an error shows at each end of a long chain.
const CALLERS_SHOWN: usize = 6;

fn render(group: Group<'_>) -> String {
    // Excerpts are already cut to length, and the renderer should not cut them again.
    Renderer::styled().term_width(400).render(&[group]) + "\n"
}

pub(super) fn error(message: &str) -> String {
    render(Group::with_title(Level::ERROR.secondary_title(message)))
}

pub(super) fn warning(message: &str) -> String {
    render(Group::with_title(Level::WARNING.secondary_title(message)))
}

pub(super) fn status(verb: &str, detail: &str) -> String {
    status_in(AnsiColor::Green, verb, detail)
}

pub(super) fn bad_status(verb: &str, detail: &str) -> String {
    status_in(AnsiColor::Red, verb, detail)
}

fn status_in(color: AnsiColor, verb: &str, detail: &str) -> String {
    let style = Style::new().bold().fg_color(Some(color.into()));
    format!("{style}{verb}{style:#} {}\n", printable(detail))
}

/// Adds a place to a message, with its source line if we have that.
fn with_location<'a>(group: Group<'a>, location: &Location, note: Option<&'a str>) -> Group<'a> {
    let mut origin = Origin::path(printable(&location.file));
    if let Some(line) = location.line {
        origin = origin.line(line as usize);
    }
    if let Some(column) = location.column {
        origin = origin.char_column(column as usize);
    }
    let Some((excerpt, line)) = location.excerpt.as_ref().zip(location.line) else {
        return group.element(origin);
    };
    if excerpt.lacks_start {
        // The renderer counts columns from the start of a snippet, which is wrong if the line's
        // start was cut off. So the excerpt goes in a note.
        let near = format!("in `…{}`", printable(&excerpt.text));
        return group.element(origin).element(Level::NOTE.message(near));
    }
    // Each byte of a control character becomes a `?`, so that the marked range stays valid.
    let harmless = |c: char| match c {
        c if c != '\t' && acts_on_display(c) => "?".repeat(c.len_utf8()),
        c => c.to_string(),
    };
    let kind = if note.is_some() { AnnotationKind::Context } else { AnnotationKind::Primary };
    let snippet = Snippet::source(excerpt.text.chars().map(harmless).collect::<String>())
        .path(printable(&location.file))
        .line_start(line as usize)
        .annotation(kind.span(excerpt.marked.clone()).label(note));
    group.element(snippet)
}

pub(super) fn diagnostic(diagnostic: &Diagnostic) -> String {
    let level = match diagnostic.severity {
        Severity::Error => Level::ERROR,
        Severity::Warning => Level::WARNING,
    };
    let mut group = Group::with_title(
        diagnostic
            .name
            .into_iter()
            .fold(level.primary_title(&diagnostic.message), |title, name| title.id(name)),
    );
    group = with_location(group, &diagnostic.location, None);
    if let Some(related) = &diagnostic.related {
        group = with_location(group, related, Some("the other one is here"));
    }
    render(group.elements(diagnostic.hint.iter().map(|hint| Level::HELP.message(hint)))) + "\n"
}

pub(super) fn compile_error(failure: &CompileError) -> String {
    let shown = failure.errors().len();
    let mut summary = format!("could not compile: {}", count(failure.error_count(), "error"));
    if failure.error_count() > shown {
        summary += &format!(", of which the first {shown} are shown");
    }
    failure.warnings().iter().chain(failure.errors()).map(diagnostic).collect::<String>()
        + &error(&summary)
}

/// `source_line` finds the text of a line, where the source is at hand.
pub(super) fn runtime_error(
    error: &RuntimeError,
    source_line: impl Fn(&Location) -> Option<String>,
) -> String {
    let mut group = Group::with_title(Level::ERROR.primary_title(error.message()));
    if let Some((mut location, address)) = error.location().zip(error.address()) {
        location.excerpt = source_line(&location).map(|line| {
            let (indent, code) = line.split_at(line.len() - line.trim_start().len());
            let end = if code.contains('"') { None } else { code.find(';') };
            let marked = code[..end.unwrap_or(code.len())].trim_end();
            Excerpt::new(indent, marked, &code[marked.len()..])
        });
        group = with_location(group, &location, None);
        if location.line.is_none() {
            let note = format!("at address {address}; the image has no line table");
            group = group.element(Level::NOTE.message(note));
        }
    }
    const ALLOW_NET: &str = "allow a server with `--allow-net HOST[:PORT]`";
    let flag = match error.fault() {
        Fault::Budget(_) => Some("raise it with `--budget N`, or remove it with `--budget none`"),
        Fault::Memory(_) => Some("raise it with `--memory SIZE`"),
        Fault::UnknownNative(name) if name == "ffi.call" => Some("allow it with `--allow-ffi`"),
        Fault::UnknownNative(name) if ["fs.read", "fs.write", "fs.list"].contains(&&**name) => {
            Some("allow the files under a folder with `--allow-dir FOLDER`")
        }
        Fault::UnknownNative(name) if name == "fetch.request" => Some(ALLOW_NET),
        Fault::Forbidden(_) => Some(ALLOW_NET),
        _ => None,
    };
    let notes = callers(error).into_iter().map(|caller| Level::NOTE.message(caller));
    render(group.elements(notes).elements(flag.map(|flag| Level::HELP.message(flag))))
}

/// The chain of calls, with recursion folded and a long middle left out.
fn callers(error: &RuntimeError) -> Vec<String> {
    let runs: Vec<_> = error.caller_addresses().chunk_by(|a, b| a == b).collect();
    let describe = |run: &&[Address]| {
        let location = error.module().locate(run[0]);
        let address =
            if location.line.is_none() { format!(", address {}", run[0]) } else { String::new() };
        let times = if run.len() > 1 { format!(" ({} times)", run.len()) } else { String::new() };
        format!("called from {location}{address}{times}")
    };
    if runs.len() <= 2 * CALLERS_SHOWN + 1 {
        return runs.iter().map(describe).collect();
    }
    let (inner, rest) = runs.split_at(CALLERS_SHOWN);
    let (middle, outer) = rest.split_at(rest.len() - CALLERS_SHOWN);
    let skipped = format!("… {} more calls", middle.iter().map(|run| run.len()).sum::<usize>());
    inner.iter().map(describe).chain([skipped]).chain(outer.iter().map(describe)).collect()
}
