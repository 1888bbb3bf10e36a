//! The command line of an executable that `flint build --exe` wrote.

use clap::{CommandFactory, FromArgMatches, Parser};

use super::failure::{Failure, Outcome, Status};
use super::input::{Input, Origin, SourceArgs};
use super::run;
use crate::http::HeldSignals;
use crate::image::executable::own_image;

/// Run this Flint program, or serve it if it has routes.
#[derive(Parser)]
#[command(name = "flint", version)]
struct Args {
    #[command(flatten)]
    options: run::Options,
}

/// Runs the embedded image. `None` if this is plain `flint`, which has none.
pub(super) fn execute() -> Option<Outcome> {
    let (path, image) = own_image()?;
    let held = HeldSignals::new();
    // There is no file to name, so the program's own arguments need no `--` before them.
    let matches = Args::command().mut_arg("arguments", |it| it.last(false)).get_matches();
    let Args { options } = Args::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    Some(match image {
        Ok(image) => {
            let input = Input { image, origin: Origin::Executable };
            run::run(&path, SourceArgs::default(), input, &options, held)
        }
        Err(error) => Err(Failure::cannot("load", &path, Status::Refused, error)),
    })
}
