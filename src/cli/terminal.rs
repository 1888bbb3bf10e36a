//! Results go to standard output, and everything else to standard error.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::process::ExitCode;

use super::failure::{Failure, Outcome};
use super::render;
use crate::diagnostic::Diagnostic;

/// Standard output, buffered unless a person is watching.
pub(super) fn output() -> Box<dyn Write + Send> {
    let stdout = io::stdout();
    if stdout.is_terminal() { Box::new(stdout) } else { Box::new(BufWriter::new(stdout)) }
}

pub(super) fn print(result: impl Display) -> Outcome {
    let mut out = BufWriter::new(io::stdout().lock());
    write!(out, "{result}")
        .and_then(|()| out.flush())
        .map_err(|error| Failure::writing_output(&error))
}

/// A result with styles, which are dropped as in [`say`].
pub(super) fn print_styled(text: &str) -> Outcome {
    anstream::stdout().write_all(text.as_bytes()).map_err(|error| Failure::writing_output(&error))
}

/// Writes styled text. The styles are dropped off a terminal and under `NO_COLOR`.
pub(super) fn say(text: &str) {
    // If standard error is gone, there is nowhere to say so.
    let _ = anstream::stderr().write_all(text.as_bytes());
}

/// Shows a failure now, for a command that goes on with other work. Returns a silent failure with
/// the same status.
pub(super) fn show(failure: &Failure) -> Failure {
    say(failure.styled_text());
    Failure::silent(failure.status())
}

pub(super) fn report(failure: Failure) -> ExitCode {
    show(&failure).status().into()
}

pub(super) fn status(verb: &str, detail: impl Display) {
    say(&render::status(verb, &detail.to_string()));
}

pub(super) fn warning(message: impl Display) {
    say(&render::warning(&message.to_string()));
}

pub(super) fn warn(warnings: &[Diagnostic]) {
    warnings.iter().for_each(|warning| say(&render::diagnostic(warning)));
}
