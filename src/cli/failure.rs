//! How a command ends when it does not succeed.

use std::fmt::Display;
use std::io;
use std::path::Path;

use super::render;
use crate::compile::CompileError;
use crate::diagnostic::printable;

pub(super) type Outcome<T = ()> = Result<T, Failure>;

#[derive(Clone, Copy)]
pub(super) enum Status {
    /// The program, or the thing asked for, failed.
    Failed = 1,
    Usage = 2,
    /// The input was refused.
    Refused = 3,
}

pub(super) struct Failure {
    status: u8,
    /// Ready for standard error. Empty if there is nothing more to say.
    text: String,
}

impl Failure {
    pub fn new(status: Status, message: impl Display) -> Failure {
        Failure::rendered(status, render::error(&message.to_string()))
    }

    pub fn rendered(status: Status, text: String) -> Failure {
        Failure { status: status as u8, text }
    }

    pub fn silent(status: u8) -> Failure {
        Failure { status, text: String::new() }
    }

    pub fn cannot(verb: &str, path: &Path, status: Status, cause: impl Display) -> Failure {
        Failure::new(
            status,
            format_args!("cannot {verb} {}: {cause}", printable(&path.to_string_lossy())),
        )
    }

    /// A reader that went away, as `head` does, is no failure.
    pub fn writing_output(error: &io::Error) -> Failure {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Failure::silent(0),
            _ => Failure::new(Status::Failed, format_args!("cannot write the output: {error}")),
        }
    }

    pub fn styled_text(&self) -> &str {
        &self.text
    }

    pub fn plain_text(&self) -> String {
        anstream::adapter::strip_str(&self.text).to_string()
    }

    pub fn status(&self) -> u8 {
        self.status
    }
}

impl From<CompileError> for Failure {
    fn from(error: CompileError) -> Failure {
        Failure::rendered(Status::Refused, render::compile_error(&error))
    }
}
