//! `flint build`

use std::borrow::Cow;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::cache::CacheArgs;
use super::failure::{Failure, Outcome, Status};
use super::input::{self, Input, Origin, SourceArgs};
use super::{natives, render, run, terminal};
use crate::compile::Build;
use crate::diagnostic::{count, printable};
use crate::http::{self, ExportError, HeldSignals};
use crate::image::{Image, Mode, executable, open_regular};
use crate::project::{Target, differences, make_rule};
use crate::units::Size;

/// How many differences `--check` lists.
const DIFFERENCES_SHOWN: usize = 20;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A .fl file or a project folder
    #[arg(default_value = ".")]
    path: PathBuf,

    /// Where to write the image [default: x.flb beside x.fl, or dist/NAME.flb]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Export the pages as HTML, to dist or to the folder that -o names
    #[arg(long = "static", conflicts_with_all = ["check", "run", "depfile", "exe"])]
    export: bool,

    /// Write one executable that holds the runtime and the image [default: x, or dist/NAME]
    #[arg(long)]
    exe: bool,

    /// Leave out line tables
    #[arg(long)]
    strip: bool,

    /// Write nothing, and fail unless the image is what a build would write now
    #[arg(long, conflicts_with_all = ["run", "depfile"])]
    check: bool,

    /// Also write the inputs as a Make rule
    #[arg(long, value_name = "FILE")]
    depfile: Option<PathBuf>,

    /// Neither read nor write the build cache
    #[arg(long)]
    no_cache: bool,

    #[command(flatten)]
    cache: CacheArgs,

    #[command(flatten)]
    sources: SourceArgs,

    /// Then map the image and run it
    #[arg(long)]
    run: bool,

    #[command(flatten, next_help_heading = "With --run")]
    run_options: run::Options,
}

pub(super) fn execute(args: &Args) -> Outcome {
    if !args.run && args.run_options != run::Options::default() {
        return Err(Failure::new(Status::Usage, "options for running the program need --run"));
    }
    let ending = args.output.as_deref().and_then(Path::extension);
    if args.exe && ending.is_some_and(|ending| ending == "flb" || ending == "fl") {
        return Err(Failure::new(
            Status::Usage,
            "the name of an executable cannot end in .flb or .fl",
        ));
    }
    let held = args.run.then(HeldSignals::new);
    let mut target = args.sources.target(&args.path)?;
    target.plan.strip = args.strip;
    let (Build { image, warnings, .. }, origin) = obtain(&target, args)?;
    terminal::warn(&warnings);
    if args.export {
        return export(&target, &image, args);
    }

    let extension = if args.exe { "" } else { "flb" };
    let output =
        args.output.clone().unwrap_or_else(|| target.default_output().with_extension(extension));
    let (bytes, mode): (Cow<'_, [u8]>, _) = match args.exe {
        true => {
            let bytes = executable::build(&image).map_err(|it| Failure::new(Status::Failed, it))?;
            (bytes.into(), Mode::Executable)
        }
        false => (image.as_bytes().into(), Mode::Plain),
    };
    if args.check {
        return check(&output, &image, &bytes, mode);
    }

    let cannot_write = |path: &Path, error| Failure::cannot("write", path, Status::Failed, error);
    // Writing the depfile can update a folder that is itself an input. It is written first, so that
    // Make finds the image newer than that folder.
    if let Some(path) = &args.depfile {
        let (files, folders) = target.looked_at();
        make_rule(&output, &files, &folders)
            .and_then(|rule| target.write_output(path, rule.as_bytes(), Mode::Plain))
            .map_err(|error| cannot_write(path, error))?;
    }
    target.write_output(&output, &bytes, mode).map_err(|error| cannot_write(&output, error))?;
    let size = Size(bytes.len() as u64);
    terminal::status("Built", format_args!("{} ({size}, {origin})", output.display()));

    let Some(held) = held else { return Ok(()) };
    drop(bytes);
    let image = if args.exe { image } else { input::mapped(&output)? };
    let origin = match image.has_routes() && !args.exe {
        true => Origin::ImageFile,
        false => Origin::Sources(target.into()),
    };
    run::run(&output, args.sources, Input { image, origin }, &args.run_options, held)
}

/// Loads the build from the cache or compiles it. The text says which, for the status line.
fn obtain(target: &Target, args: &Args) -> Outcome<(Build, &'static str)> {
    let Some(cache) = args.cache.open()?.filter(|_| !args.no_cache) else {
        return Ok((target.compile()?, "cache off"));
    };
    let key = target.key()?;
    if let Some(build) = cache.load(key) {
        if !args.check {
            cache.touch(key);
        }
        return Ok((build, "cache hit"));
    }
    let build = target.compile()?;
    if !args.check
        && let Err(error) = cache.store(key, &build)
    {
        let folder = printable(&cache.folder.to_string_lossy());
        terminal::warning(format_args!("cannot write to the build cache in {folder}: {error}"));
    }
    Ok((build, "cache miss"))
}

fn export(target: &Target, image: &Image, args: &Args) -> Outcome {
    let beside_image =
        || target.default_output().with_file_name(if target.is_project { "" } else { "dist" });
    let folder: PathBuf = args.output.clone().unwrap_or_else(beside_image).components().collect();
    let natives = natives::all(None, natives::database_of(image)?);
    let pages = http::export(image, natives, &folder).map_err(|error| match &error {
        ExportError::Write(..) => Failure::new(Status::Failed, error),
        ExportError::Run(_, cause) => {
            let cause = render::runtime_error(cause, |at| target.source_line(image, at));
            Failure::rendered(Status::Failed, cause + &render::error(&error.to_string()))
        }
        _ => Failure::new(Status::Refused, error),
    })?;
    terminal::warn(&http::left_out_of_export(image));
    terminal::status("Exported", format_args!("{} to {}", count(pages, "page"), folder.display()));
    Ok(())
}

/// `bytes` are what a build would write to `output`.
fn check(output: &Path, fresh: &Image, bytes: &[u8], mode: Mode) -> Outcome {
    let old = if mode == Mode::Executable { executable::open(output) } else { Image::open(output) };
    let mut reasons: Vec<String> = match old {
        Ok(old) => differences(&old, fresh).iter().map(ToString::to_string).collect(),
        Err(error) => vec![error.to_string()],
    };
    if reasons.is_empty() && mode == Mode::Executable && !holds(output, bytes) {
        reasons.push("its image is the same, but another flint binary wrote it".into());
    }
    #[cfg(unix)]
    if let (Mode::Executable, Ok(metadata)) = (mode, output.metadata())
        && std::os::unix::fs::MetadataExt::mode(&metadata) & 0o111 == 0
    {
        reasons.push("it has lost its permission to execute".into());
    }
    if reasons.is_empty() {
        terminal::status("Fresh", output.display());
        return Ok(());
    }
    let mut message = format!("{} is stale", printable(&output.to_string_lossy()));
    message.extend(reasons.iter().take(DIFFERENCES_SHOWN).map(|reason| format!("\n{reason}")));
    if reasons.len() > DIFFERENCES_SHOWN {
        message += &format!("\nand {} more", reasons.len() - DIFFERENCES_SHOWN);
    }
    Err(Failure::new(Status::Failed, message))
}

fn holds(path: &Path, bytes: &[u8]) -> bool {
    let mut found = Vec::new();
    open_regular(path).and_then(|(mut file, _)| file.read_to_end(&mut found)).is_ok()
        && found == bytes
}
