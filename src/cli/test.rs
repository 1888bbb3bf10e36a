//! `flint test`

use std::error::Error;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::failure::{Failure, Outcome, Status};
use super::input::SourceArgs;
use super::limits::LimitArgs;
use super::{natives, render, terminal};
use crate::db::Database;
use crate::diagnostic::{printable, quote};
use crate::image::Image;
use crate::project::Target;
use crate::testing::{Report, Setup, Test, TestFailure};

#[derive(clap::Args)]
pub(super) struct Args {
    /// A .fl file, or a project whose tests/*.fl are run
    #[arg(default_value = ".")]
    path: PathBuf,

    /// Run only the tests whose name holds this text
    #[arg(long, value_name = "TEXT")]
    filter: Option<String>,

    #[command(flatten)]
    sources: SourceArgs,

    #[command(flatten)]
    limits: LimitArgs,
}

pub(super) fn execute(args: &Args) -> Outcome {
    let mut named = args.sources.target(&args.path)?;
    let listed = named.test_files()?;
    let home = if named.has_manifest() { named.root() } else { &args.path }.to_owned();
    let (project, files) = match listed {
        Some(paths) => (
            Some(named),
            paths.iter().map(|path| args.sources.target(path)).collect::<Result<_, _>>()?,
        ),
        None => {
            (named.has_manifest().then(|| args.sources.target(&home)).transpose()?, vec![named])
        }
    };
    // Everything compiles before anything runs.
    let mut warnings = Vec::new();
    let mut compile = |target: &Target| -> Outcome<Image> {
        let mut build = target.check()?;
        build.warnings.retain(|warning| !warnings.contains(warning));
        terminal::warn(&build.warnings);
        warnings.extend(build.warnings);
        Ok(build.image)
    };
    let project = project.as_ref().map(&mut compile).transpose()?;
    let images: Vec<Image> = files.iter().map(compile).collect::<Outcome<_>>()?;
    // Outside a project there is just the one file, and its own routes are the app.
    let app = project.unwrap_or_else(|| images[0].clone());

    let (mut passed, mut failed) = (0, 0);
    let wanted = args.filter.as_deref().unwrap_or_default();
    for (file, image) in files.iter().zip(&images) {
        let needs_database = [image, &app].into_iter().any(|image| natives::uses(image, "db."));
        for test in Test::all_in(image).filter(|test| test.name.contains(wanted)) {
            let (_folder, database) =
                needs_database.then(|| fresh_database(&app)).transpose()?.unzip();
            let report = test.run(setup(args, &home, &app, database)?);
            *if report.failure.is_some() { &mut failed } else { &mut passed } += 1;
            terminal::print_styled(&describe(&test, &report, file, image))?;
        }
    }
    terminal::print(format_args!("{passed} passed, {failed} failed\n"))?;
    let message = match &args.filter {
        _ if failed > 0 => return Err(Failure::silent(Status::Failed as u8)),
        _ if passed > 0 => return Ok(()),
        Some(filter) => format!("no test has \"{}\" in its name", quote(filter)),
        None => "no test was found; a test is a global label that starts with `test_`".into(),
    };
    Err(Failure::new(Status::Failed, message))
}

/// A migrated SQLite database, which lasts as long as its folder.
fn fresh_database(app: &Image) -> Outcome<(TempDir, Database)> {
    let failed = |error: &dyn Error| {
        Failure::new(Status::Failed, format_args!("cannot make a test's database: {error}"))
    };
    let folder = tempfile::tempdir().map_err(|error| failed(&error))?;
    let database = Database::in_file(&folder.path().join("test.db"));
    Ok((folder, natives::migrated(database, app)?))
}

fn setup(args: &Args, home: &Path, app: &Image, database: Option<Database>) -> Outcome<Setup> {
    Ok(Setup {
        natives: args.limits.natives(home, database)?,
        limits: args.limits.for_script(app),
        jit: args.limits.jit()?,
        app: (app.clone(), args.limits.for_requests(app, true)?),
    })
}

fn describe(test: &Test<'_>, report: &Report, file: &Target, image: &Image) -> String {
    let name = format!("{} in {}", test.name, test.location().file);
    let Some(failure) = &report.failure else { return render::status("ok", &name) };
    let mut text = render::bad_status("FAILED", &name);
    if !matches!(failure, TestFailure::Error(_)) {
        text += &render::error(&format!("{}: {failure}", test.location()));
    }
    if let TestFailure::Error(error) | TestFailure::OtherTrap(_, error) = failure {
        text += &render::runtime_error(error, |at| file.source_line(image, at));
    }
    if !report.output.is_empty() {
        text += "output:\n";
        text.extend(report.output.lines().map(|line| format!("    {}\n", printable(line))));
    }
    text + "\n"
}
