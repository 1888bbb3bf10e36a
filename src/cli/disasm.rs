//! `flint disasm`

use std::path::PathBuf;

use super::failure::{Failure, Outcome, Status};
use super::input::SourceArgs;
use super::terminal;
use crate::diagnostic::quote;
use crate::image::Listing;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A .flb image or a .fl source file
    file: PathBuf,

    /// Only this module of a project's image, named as `flint inspect` shows it
    #[arg(long, value_name = "NAME")]
    module: Option<String>,

    #[command(flatten)]
    sources: SourceArgs,
}

pub(super) fn execute(args: &Args) -> Outcome {
    let image = args.sources.load(&args.file)?.image;
    let Some(name) = &args.module else { return terminal::print(image.disassemble()) };
    match image.modules().iter().find(|module| module.name() == name) {
        Some(module) => terminal::print(Listing::new(module)),
        None => {
            Err(Failure::new(Status::Usage, format_args!("no module is named `{}`", quote(name))))
        }
    }
}
