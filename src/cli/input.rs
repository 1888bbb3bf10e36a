//! Turns a path on the command line into an image.

use std::fmt::Display;
use std::io::Read;
use std::path::Path;

use super::failure::{Failure, Outcome, Status};
use super::{natives, terminal};
use crate::compile::CompileError;
use crate::diagnostic::{Location, quote};
use crate::image::format::MAGIC;
use crate::image::{Image, open_regular};
use crate::project::Target;

/// An image, and the sources that it was compiled from just now, if any.
pub(super) struct Input {
    pub image: Image,
    pub target: Option<Target>,
}

impl Input {
    pub fn mapped(path: &Path, target: Option<Target>) -> Outcome<Input> {
        let image = Image::map_for_one_run(path)
            .map_err(|error| Failure::cannot("load", path, Status::Refused, error))?;
        Ok(Input { image, target })
    }

    pub fn source_line(&self, location: &Location) -> Option<String> {
        self.target.as_ref()?.source_line(&self.image, location)
    }
}

/// By its name, or failing that by its first bytes.
pub(super) fn is_image(path: &Path) -> bool {
    match path.extension().and_then(|extension| extension.to_str()) {
        Some("flb" | "flintbc") => true,
        Some("fl") => false,
        _ => open_regular(path).is_ok_and(|(mut file, _)| {
            let mut start = [0; MAGIC.len()];
            file.read_exact(&mut start).is_ok() && start == MAGIC
        }),
    }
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

/// A source file or a project, with its calls checked against our natives.
pub(super) fn target(path: &Path) -> Result<Target, CompileError> {
    let mut target = Target::open(path)?;
    target.plan.signatures = Some(natives::signatures());
    Ok(target)
}

/// Maps an image, or compiles a source file or a project in memory.
pub(super) fn load(path: &Path) -> Outcome<Input> {
    if is_image(path) {
        return Input::mapped(path, None);
    }
    let target = Target::open(path)?;
    let build = target.compile()?;
    terminal::warn(&build.warnings);
    Ok(Input { image: build.image, target: Some(target) })
}

/// As [`load`], but nothing that later happens to the file affects the image.
pub(super) fn snapshot(path: &Path) -> Outcome<Image> {
    if is_image(path) {
        return Image::open(path)
            .map_err(|error| Failure::cannot("load", path, Status::Refused, error));
    }
    Ok(Target::open(path)?.compile()?.image)
}
