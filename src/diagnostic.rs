//! Places in source files, and the errors and warnings that point at them.

use std::fmt;
use std::ops::Range;

/// How many characters of a user's text a message quotes.
const QUOTED_CHARS: usize = 48;
/// How many characters of a source line are shown on each side of a marked piece, and of the piece.
const CONTEXT_CHARS: usize = 80;

/// A place in a source file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The path from the project's root, with `/` between its parts.
    pub file: String,
    /// Counted from 1. Absent in a stripped image, and where the whole file is meant.
    pub line: Option<u32>,
    /// Counted in characters from 1. Only the compiler knows it.
    pub column: Option<u32>,
    pub(crate) excerpt: Option<Excerpt>,
}

/// A short piece of a source line, and the bytes of it that are meant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Excerpt {
    pub text: String,
    pub marked: Range<usize>,
    /// Whether the start of the line was cut off.
    pub lacks_start: bool,
}

impl Location {
    pub(crate) fn new(file: impl Into<String>, line: Option<u32>) -> Location {
        Location { file: file.into(), line, column: None, excerpt: None }
    }

    /// Locates a byte range of `text`, whose lines end in LF.
    pub(crate) fn in_text(file: &str, text: &str, span: Range<usize>) -> Location {
        let line = memchr::memchr_iter(b'\n', &text.as_bytes()[..span.start]).count() + 1;
        Location::on_line(file, line as u32, text, span)
    }

    /// The same, where the line's number is known.
    pub(crate) fn on_line(file: &str, line: u32, text: &str, span: Range<usize>) -> Location {
        let (before, rest) = text.split_at(span.start);
        let before = before.rsplit('\n').next().unwrap_or_default();
        let rest = rest.split('\n').next().unwrap_or_default();
        let (marked, after) = rest.split_at(span.len().min(rest.len()));
        Location {
            file: file.to_owned(),
            line: Some(line),
            column: Some(before.chars().count() as u32 + 1),
            excerpt: Some(Excerpt::new(before, marked, after)),
        }
    }
}

impl Excerpt {
    pub fn new(before: &str, marked: &str, after: &str) -> Excerpt {
        let cut = before.char_indices().rev().nth(CONTEXT_CHARS).map_or(0, |(cut, _)| cut);
        let mut text = before[cut..].to_owned();
        let start = text.len();
        text += &clip(marked, CONTEXT_CHARS);
        let marked = start..text.len();
        text += &clip(after, CONTEXT_CHARS);
        Excerpt { text, marked, lacks_start: cut > 0 }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.file))?;
        self.line.iter().chain(&self.column).try_for_each(|number| write!(f, ":{number}"))
    }
}

/// Whether a [`Diagnostic`] stops the build.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Severity {
    /// No image is made.
    Error,
    /// The image is made, but will probably fail there.
    Warning,
}

/// One thing that the compiler has to say about a program.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Error or warning.
    pub severity: Severity,
    /// What is wrong.
    pub message: String,
    /// Where it is wrong.
    pub location: Location,
    /// How to put it right, where the compiler can tell.
    pub hint: Option<String>,
    /// The other side of a conflict, such as a label's first definition.
    pub related: Option<Location>,
    /// The warning's name, which an `; allow:` comment uses to turn it off.
    pub(crate) name: Option<&'static str>,
    /// What to write in place of the marked text, where the hint is that exact.
    pub(crate) replacement: Option<String>,
}

impl Diagnostic {
    pub(crate) fn error(message: impl fmt::Display, location: Location) -> Diagnostic {
        let (severity, message) = (Severity::Error, message.to_string());
        Diagnostic {
            severity,
            message,
            location,
            hint: None,
            related: None,
            name: None,
            replacement: None,
        }
    }

    pub(crate) fn into_warning(self) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..self }
    }

    pub(crate) fn with_hint(self, hint: Option<String>) -> Diagnostic {
        Diagnostic { hint, ..self }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = match self.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
        };
        write!(f, "{}: {severity}: {}", self.location, self.message)?;
        if let Some(related) = &self.related {
            write!(f, " (the other is at {related})")?;
        }
        self.hint.iter().try_for_each(|hint| write!(f, "; {hint}"))
    }
}

/// A user's text made fit for a message: short, and with no control characters.
pub(crate) fn quote(text: &str) -> String {
    printable(&clip(text, QUOTED_CHARS))
}

/// Escapes whatever a terminal or a log reader would act on.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if acts_on_display(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Control characters, line separators and the marks that reverse the direction of text.
pub(crate) fn acts_on_display(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

pub(crate) fn clip(text: &str, chars: usize) -> String {
    match text.char_indices().nth(chars) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text.to_owned(),
    }
}

/// The candidate that `name` is most likely a misspelling of.
pub(crate) fn nearest<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    // Edit distance is quadratic, and nobody types names this long.
    if name.len() > 100 {
        return None;
    }
    let lower = name.to_lowercase();
    let tolerance = (name.len() / 3).clamp(1, 4);
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(name.len()) <= tolerance)
        .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= tolerance)
        .min()
        .map(|(_, candidate)| candidate)
}

pub(crate) fn did_you_mean(name: &str) -> String {
    format!("did you mean `{}`?", quote(name))
}

/// `1 error`, `2 errors`.
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// `a, b or c`, without repeats.
pub(crate) fn either(choices: impl Iterator<Item = String>) -> String {
    let mut choices: Vec<String> = choices.collect();
    choices.dedup();
    let last = choices.pop().unwrap_or_default();
    if choices.is_empty() { last } else { format!("{} or {last}", choices.join(", ")) }
}
