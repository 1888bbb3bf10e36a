//! Projects on disk: the manifest, finding files, and the build cache.

mod cache;
mod depfile;
mod discover;
pub(crate) mod manifest;
mod migrations;
mod public;
mod stale;
mod target;
mod warnings;

use std::path::Path;

pub(crate) use cache::{Cache, DEFAULT_MAX_BYTES, Usage};
pub(crate) use depfile::make_rule;
pub(crate) use discover::{code_below, is_discoverable};
pub(crate) use manifest::{LogLevel, Manifest, check_name};
pub(crate) use stale::differences;
pub(crate) use target::Target;

use crate::compile::{Build, CompileError, Compiler, Links};

impl Compiler {
    /// Compiles the project in a folder with a `flint.toml`, to the image that `flint build` writes.
    ///
    /// Needs the `project` feature.
    pub fn compile_project(&self, folder: impl AsRef<Path>) -> Result<Build, CompileError> {
        let mut target = Target::project(folder.as_ref(), Links::InsideRoot)?;
        target.plan.strip = self.plan.strip;
        target.plan.signatures.clone_from(&self.plan.signatures);
        Ok(Build { inputs: target.dependencies(), ..target.compile()? })
    }
}
