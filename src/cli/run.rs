//! `flint run`

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::failure::{Failure, Outcome, Status};
use super::input::{Input, Origin, SourceArgs};
use super::{natives, render, server, terminal};
use crate::diagnostic::{did_you_mean, nearest};
use crate::http::HeldSignals;
use crate::image::{Image, Tracer};
use crate::stdlib::Script;
use crate::vm::{Fault, Natives, Program, Vm};

#[derive(clap::Args)]
pub(super) struct Args {
    /// A .flb image or a .fl source file
    file: PathBuf,

    #[command(flatten)]
    sources: SourceArgs,

    #[command(flatten)]
    options: Options,
}

/// What `flint build --run` takes too.
#[derive(clap::Args, Default, PartialEq)]
#[group(id = "run_options")]
pub(super) struct Options {
    /// Call this global label, and do not start at address 0
    #[arg(long, value_name = "LABEL")]
    call: Option<String>,

    /// Show each instruction on standard error before it runs
    #[arg(long)]
    trace: bool,

    #[command(flatten)]
    serving: server::Options,

    /// What os.args returns
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<OsString>,
}

pub(super) fn execute(args: &Args) -> Outcome {
    let held = HeldSignals::new();
    run(&args.file, args.sources, args.sources.load(&args.file)?, &args.options, held)
}

/// Runs what came from `path`, or serves it if it has routes.
pub(super) fn run(
    path: &Path,
    sources: SourceArgs,
    input: Input,
    options: &Options,
    held: HeldSignals,
) -> Outcome {
    if input.image.has_routes() && options.call.is_none() {
        if options.trace || !options.arguments.is_empty() {
            let message = "a server takes no --trace and no ARGS; run a label with --call";
            return Err(Failure::new(Status::Usage, message));
        }
        // A server must not depend on a mapped file, and loads a copy of its own.
        let initial = Some(input.image).filter(|_| !matches!(input.origin, Origin::ImageFile));
        return server::production(path, sources, initial, &options.serving, held);
    }
    drop(held);
    let flags = &options.serving.limits;
    let natives = flags.natives(path, natives::database_of(&input.image)?)?;
    let module = match &options.call {
        Some(label) => module_with(&input.image, label)?,
        None => 0,
    };
    let mut vm = Vm::new(&Program::bind(&input.image, module, &natives));
    vm.set_limits(flags.for_script(&input.image));
    vm.set_jit(flags.jit()?);
    let arguments = options.arguments.iter().map(|argument| argument.to_string_lossy().into());
    vm.set_state(Script::new(&arguments.collect::<Vec<_>>(), std::io::stdin()));
    if options.trace {
        let tracer = Tracer::new(&input.image, module);
        vm.set_trace(move |at| terminal::say(&tracer.describe(at)));
    } else {
        vm.set_output(terminal::output());
    }

    let outcome = match &options.call {
        Some(label) => vm.call(label),
        None => vm.run(),
    };
    let flushed = vm.flush_output();
    outcome.map_err(|error| match error.fault() {
        Fault::Output(error) => Failure::writing_output(error),
        _ => Failure::rendered(
            Status::Failed,
            render::runtime_error(&error, |at| input.source_line(at)),
        ),
    })?;
    match vm.state::<Script>().and_then(|script| script.status) {
        Some(status @ 1..) => Err(Failure::silent(status)),
        _ => flushed.map_err(|error| Failure::writing_output(&error)),
    }
}

/// The first module that has this code label.
fn module_with(image: &Image, label: &str) -> Outcome<usize> {
    let has_label =
        |index: &usize| Program::bind(image, *index, &Natives::new()).label(label).is_some();
    (0..image.modules().len()).find(has_label).ok_or_else(|| {
        let names = image.modules().iter().flat_map(|module| module.global_labels());
        let hint = nearest(label, names.map(|(name, _)| name).filter(|name| *name != label));
        let hint = hint.map_or_else(String::new, |name| format!("; {}", did_you_mean(name)));
        Failure::new(Status::Usage, format_args!("{}{hint}", Fault::UnknownLabel(label.into())))
    })
}
