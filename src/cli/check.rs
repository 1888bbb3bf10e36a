//! `flint check`

use std::path::PathBuf;

use serde_json::json;

use super::failure::{Failure, Outcome, Status};
use super::input::SourceArgs;
use super::terminal;
use crate::diagnostic::{Diagnostic, Location, Severity, count};

#[derive(clap::Args)]
pub(super) struct Args {
    /// A .fl file or a project folder
    #[arg(default_value = ".")]
    path: PathBuf,

    /// `json` prints an array of diagnostics to standard output
    #[arg(long, value_enum, default_value_t)]
    format: Format,

    /// Refuse a program that has warnings
    #[arg(long)]
    deny_warnings: bool,

    #[command(flatten)]
    sources: SourceArgs,
}

#[derive(clap::ValueEnum, Clone, Copy, Default, PartialEq)]
enum Format {
    #[default]
    Text,
    Json,
}

pub(super) fn execute(args: &Args) -> Outcome {
    let outcome = args.sources.target(&args.path).and_then(|target| target.check());
    if args.format == Format::Json {
        let (warnings, errors) = match &outcome {
            Ok(build) => (build.warnings.as_slice(), &[][..]),
            Err(error) => (error.warnings(), error.errors()),
        };
        let list: Vec<_> = errors.iter().chain(warnings).map(to_json).collect();
        terminal::print(format_args!("{:#}\n", json!(list)))?;
        let refused = !errors.is_empty() || args.deny_warnings && !warnings.is_empty();
        return if refused { Err(Failure::silent(Status::Refused as u8)) } else { Ok(()) };
    }
    let warnings = outcome?.warnings;
    terminal::warn(&warnings);
    if args.deny_warnings && !warnings.is_empty() {
        let message = format!("{} under --deny-warnings", count(warnings.len(), "warning"));
        return Err(Failure::new(Status::Refused, message));
    }
    Ok(())
}

fn to_json(diagnostic: &Diagnostic) -> serde_json::Value {
    let place = |at: &Location| json!({"file": at.file, "line": at.line, "column": at.column});
    let mut entry = place(&diagnostic.location);
    entry["severity"] =
        json!(if diagnostic.severity == Severity::Error { "error" } else { "warning" });
    entry["code"] = json!(diagnostic.name);
    entry["message"] = json!(diagnostic.message);
    entry["hint"] = json!(diagnostic.hint);
    entry["related"] = json!(diagnostic.related.as_ref().map(place));
    entry
}
