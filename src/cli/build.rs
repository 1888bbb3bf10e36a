//! `flint build`

use std::path::PathBuf;

use super::failure::{Failure, Outcome, Status};
use super::input::{self, Loaded};
use super::{run, terminal};
use crate::units::Size;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A .fl file or a project folder
    #[arg(default_value = ".")]
    path: PathBuf,

    /// Where to write the image [default: x.flb beside x.fl, or dist/NAME.flb]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Leave out line tables
    #[arg(long)]
    strip: bool,

    /// Then map the image and run it
    #[arg(long)]
    run: bool,

    #[command(flatten, next_help_heading = "With --run")]
    run_options: run::Options,
}

pub(super) fn execute(args: &Args) -> Outcome {
    let mut target = input::target(&args.path)?;
    target.plan.strip = args.strip;
    let output = args.output.clone().unwrap_or_else(|| target.default_output());
    let build = target.compile()?;
    terminal::warn(&build.warnings);
    target
        .write_output(&output, build.image.as_bytes())
        .map_err(|error| Failure::cannot("write", &output, Status::Failed, error))?;
    terminal::status(
        "Built",
        format_args!("{} ({})", output.display(), Size(build.image.as_bytes().len() as u64)),
    );
    if args.run {
        drop(build);
        run::run(
            &Loaded { image: input::map_image(&output)?, target: Some(target) },
            &args.run_options,
        )?;
    }
    Ok(())
}
