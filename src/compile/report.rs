//! Collects a module's problems, and turns the first few into diagnostics.

use std::fmt;
use std::sync::Arc;

use super::files::Source;
use super::problem::Problem;
use crate::diagnostic::{Diagnostic, Location, count};

/// How many errors, and how many warnings, a build shows.
pub(super) const MAX_SHOWN: usize = 20;

/// A byte range in one of the module's files. A file from an image has no text, so its range is
/// empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

/// A file as diagnostics show it.
pub(super) enum FileText {
    Source(Arc<Source>),
    Linked { path: String },
}

struct Entry {
    place: Place,
    problem: Problem,
    related: Option<Place>,
}

/// The earliest problems of one severity, in order, and the count of all of them.
#[derive(Default)]
pub(super) struct Log {
    earliest: Vec<Entry>,
    total: usize,
}

impl Log {
    /// `problem` is called only if it will be shown, as finding a hint can take a while.
    pub fn add(&mut self, place: Place, related: Option<Place>, problem: impl FnOnce() -> Problem) {
        self.total += 1;
        let position = self.earliest.partition_point(|entry| entry.place <= place);
        if position < MAX_SHOWN {
            self.earliest.insert(position, Entry { place, problem: problem(), related });
            self.earliest.truncate(MAX_SHOWN);
        }
    }
}

#[derive(Default)]
pub(super) struct Report {
    pub files: Vec<FileText>,
    pub errors: Log,
    pub warnings: Log,
}

impl Report {
    pub fn error(&mut self, place: Place, problem: Problem) {
        self.errors.add(place, None, || problem);
    }

    pub fn locate(&self, place: Place) -> Location {
        match &self.files[place.file as usize] {
            FileText::Source(source) => Location::in_text(
                &source.path,
                &source.text,
                place.start as usize..place.end as usize,
            ),
            FileText::Linked { path } => Location::new(path, None),
        }
    }

    pub fn add_to(&self, findings: &mut Findings) {
        let diagnostic = |entry: &Entry| Diagnostic {
            replacement: entry.problem.replacement(),
            related: entry.related.map(|place| self.locate(place)),
            ..Diagnostic::error(&entry.problem, self.locate(entry.place))
                .with_hint(entry.problem.hint())
        };
        self.errors.earliest.iter().for_each(|entry| findings.error(diagnostic(entry)));
        findings.omitted += self.errors.total - self.errors.earliest.len();
        self.warnings.earliest.iter().for_each(|entry| findings.warn(diagnostic(entry)));
    }
}

/// The diagnostics of a whole build. A file that several modules use is reported once.
#[derive(Default)]
pub(crate) struct Findings {
    errors: Vec<Diagnostic>,
    omitted: usize,
    warnings: Vec<Diagnostic>,
}

impl Findings {
    pub fn error(&mut self, error: Diagnostic) {
        if self.errors.contains(&error) {
            return;
        }
        if self.errors.len() < MAX_SHOWN {
            self.errors.push(error);
        } else {
            self.omitted += 1;
        }
    }

    pub fn takes_warnings(&self) -> bool {
        self.warnings.len() < MAX_SHOWN
    }

    pub fn warn(&mut self, warning: Diagnostic) {
        let warning = warning.into_warning();
        if self.takes_warnings() && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// The warnings, if there was no error.
    pub fn finish(self) -> Result<Vec<Diagnostic>, CompileError> {
        let Findings { errors, omitted, warnings } = self;
        if errors.is_empty() {
            Ok(warnings)
        } else {
            Err(CompileError { errors, omitted, warnings })
        }
    }
}

/// Why a program did not compile. `Display` gives one line for each error.
#[derive(Clone, Debug)]
pub struct CompileError {
    errors: Vec<Diagnostic>,
    omitted: usize,
    warnings: Vec<Diagnostic>,
}

impl CompileError {
    /// The first errors, at most 20, in the order of the source.
    pub fn errors(&self) -> &[Diagnostic] {
        &self.errors
    }

    /// How many errors there are in all.
    pub fn error_count(&self) -> usize {
        self.errors.len() + self.omitted
    }

    /// The warnings found beside the errors.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }
}

impl From<Diagnostic> for CompileError {
    fn from(error: Diagnostic) -> CompileError {
        CompileError { errors: vec![error], omitted: 0, warnings: Vec::new() }
    }
}

impl fmt::Display for CompileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines: Vec<String> = self.errors.iter().map(Diagnostic::to_string).collect();
        if self.omitted > 0 {
            lines.push(format!("and {}", count(self.omitted, "more error")));
        }
        f.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for CompileError {}
