//! `flint fmt`

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use super::failure::{Failure, Outcome, Status};
use super::{render, terminal};
use crate::compile::MANIFEST;
use crate::diagnostic::{Diagnostic, count, printable};
use crate::editor::format_file;
use crate::image::{Mode, open_regular, replace_file};
use crate::project::code_below;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Sources, pages and folders; `-` formats standard input to standard output
    #[arg(default_value = ".")]
    paths: Vec<PathBuf>,

    /// Change nothing; list the files that would change, and exit with 1 if there are any
    #[arg(long)]
    check: bool,

    /// The name of what is on standard input, whose ending tells a page from a source file
    #[arg(long, value_name = "FILE", default_value = "stdin.fl")]
    stdin_name: String,
}

pub(super) fn execute(args: &Args) -> Outcome {
    let mut paths = Vec::new();
    for path in &args.paths {
        let folder = if path.ends_with(MANIFEST) { &path.with_file_name(".") } else { path };
        match folder.is_dir() {
            true => paths.extend(code_below(folder)?),
            false => paths.push(path.clone()),
        }
    }
    let (mut changed, mut worst) = (0, None);
    for path in paths {
        match if path == Path::new("-") { standard_input(args) } else { file(&path, args.check) } {
            Ok(true) if args.check => {
                terminal::print(format_args!("{}\n", printable(&path.to_string_lossy())))?;
                worst = worst.or(Some(Failure::silent(Status::Failed as u8)));
            }
            Ok(is_changed) => changed += usize::from(is_changed && path != Path::new("-")),
            Err(failure) => worst = Some(terminal::show(&failure)),
        }
    }
    if changed > 0 {
        terminal::status("Formatted", count(changed, "file"));
    }
    worst.map_or(Ok(()), Err)
}

#[allow(clippy::boxed_local, reason = "it is given to `map_err`")]
fn refusal(mistake: Box<Diagnostic>) -> Failure {
    Failure::rendered(Status::Refused, render::diagnostic(&mistake))
}

/// Formats a file. Returns whether it needed a change.
fn file(path: &Path, only_checks: bool) -> Outcome<bool> {
    let name = path.strip_prefix(".").unwrap_or(path).to_string_lossy();
    let mut bytes = Vec::new();
    (open_regular(path).and_then(|(mut file, _)| file.read_to_end(&mut bytes)))
        .map_err(|error| Failure::cannot("read", path, Status::Refused, error))?;
    let formatted = format_file(&name, &bytes).map_err(refusal)?;
    if formatted != bytes && !only_checks {
        replace_file(path, &[&formatted], Mode::Plain)
            .map_err(|error| Failure::cannot("write", path, Status::Failed, error))?;
    }
    Ok(formatted != bytes)
}

/// An editor may replace its buffer with the output, so input that does not parse is echoed
/// unchanged.
fn standard_input(args: &Args) -> Outcome<bool> {
    let mut bytes = Vec::new();
    (io::stdin().read_to_end(&mut bytes)).map_err(|error| {
        Failure::cannot("read", "standard input".as_ref(), Status::Refused, error)
    })?;
    let formatted = format_file(&args.stdin_name, &bytes);
    if !args.check {
        let mut output = io::stdout().lock();
        (output.write_all(formatted.as_ref().unwrap_or(&bytes)).and_then(|()| output.flush()))
            .map_err(|error| Failure::writing_output(&error))?;
    }
    Ok(formatted.map_err(refusal)? != bytes)
}
