//! Turns a path on the command line into an image.

use std::fmt::Display;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::failure::{Failure, Outcome, Status};
use super::{natives, terminal};
use crate::compile::{CompileError, Links};
use crate::diagnostic::{Location, quote};
use crate::image::format::MAGIC;
use crate::image::{Image, LoadError, executable, open_regular};
use crate::project::Target;

/// The flag of each command that reads sources.
#[derive(clap::Args, Clone, Copy, Default, PartialEq)]
pub(super) struct SourceArgs {
    /// Follow symbolic links that lead out of the project, as Bazel and Nix make them
    #[arg(long, help_heading = None)]
    follow_links: bool,
}

pub(super) struct Input {
    pub image: Image,
    pub origin: Origin,
}

pub(super) enum Origin {
    /// The sources that it was compiled from just now.
    Sources(Box<Target>),
    /// A `.flb` file. The image may still be a mapping of that file.
    ImageFile,
    Executable,
}

impl Input {
    pub fn source_line(&self, location: &Location) -> Option<String> {
        let Origin::Sources(target) = &self.origin else { return None };
        target.source_line(&self.image, location)
    }
}

enum FileKind {
    Source,
    Image,
    Executable,
}

/// Tells a file's kind by its extension, or failing that by its first bytes.
fn kind_of(path: &Path) -> FileKind {
    let mut start = [0; MAGIC.len()];
    match path.extension().and_then(|extension| extension.to_str()) {
        Some("flb" | "flintbc") => FileKind::Image,
        Some("fl") => FileKind::Source,
        _ => match open_regular(path).and_then(|(mut file, _)| file.read_exact(&mut start)) {
            Ok(()) if start == MAGIC => FileKind::Image,
            Ok(()) if start.starts_with(executable::MAGIC) => FileKind::Executable,
            _ => FileKind::Source,
        },
    }
}

/// An executable is often started through a link in a `bin` folder, and its libraries are not there.
pub(super) fn installed_at(path: &Path) -> PathBuf {
    let real = matches!(kind_of(path), FileKind::Executable).then(|| path.canonicalize().ok());
    real.flatten().unwrap_or_else(|| path.to_owned())
}

/// An environment variable, unless it is unset or empty.
pub(super) fn variable<T, E: Display>(
    name: &str,
    parse: impl Fn(&str) -> Result<T, E>,
) -> Outcome<Option<T>> {
    let Some(value) = std::env::var_os(name).filter(|value| !value.is_empty()) else {
        return Ok(None);
    };
    let value = value.to_string_lossy();
    parse(&value).map(Some).map_err(|error| {
        Failure::new(Status::Usage, format_args!("invalid {name} `{}`: {error}", quote(&value)))
    })
}

fn cannot_load(path: &Path) -> impl Fn(LoadError) -> Failure {
    move |error| Failure::cannot("load", path, Status::Refused, error)
}

pub(super) fn mapped(path: &Path) -> Outcome<Image> {
    Image::map_for_one_run(path).map_err(cannot_load(path))
}

impl SourceArgs {
    fn open(self, path: &Path) -> Result<Target, CompileError> {
        Target::open(path, if self.follow_links { Links::Anywhere } else { Links::InsideRoot })
    }

    /// A source file or a project, with its calls checked against our natives.
    pub fn target(self, path: &Path) -> Result<Target, CompileError> {
        let mut target = self.open(path)?;
        target.plan.signatures = Some(natives::signatures());
        Ok(target)
    }

    /// Maps an image, or compiles a source file or a project in memory.
    pub fn load(self, path: &Path) -> Outcome<Input> {
        let (image, origin) = match kind_of(path) {
            FileKind::Image => (mapped(path)?, Origin::ImageFile),
            FileKind::Executable => (self.snapshot(path)?, Origin::Executable),
            FileKind::Source => {
                let target = self.open(path)?;
                let build = target.compile()?;
                terminal::warn(&build.warnings);
                (build.image, Origin::Sources(target.into()))
            }
        };
        Ok(Input { image, origin })
    }

    /// As [`SourceArgs::load`], but nothing that later happens to the file affects the image.
    pub fn snapshot(self, path: &Path) -> Outcome<Image> {
        match kind_of(path) {
            FileKind::Image => Image::open(path).map_err(cannot_load(path)),
            FileKind::Executable => executable::open(path).map_err(cannot_load(path)),
            FileKind::Source => Ok(self.open(path)?.compile()?.image),
        }
    }
}
