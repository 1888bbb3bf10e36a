//! What a path on the command line builds.

use std::io;
use std::path::{Path, PathBuf};

use crate::compile::{Build, CompileError, Disk, Input, Inputs, Plan, ReadError};
use crate::diagnostic::Location;
use crate::image::{Image, replace_file};

pub(crate) struct Target {
    pub plan: Plan,
    disk: Disk,
    inputs: Inputs,
    default_output: PathBuf,
}

impl Target {
    pub fn open(path: &Path) -> Result<Target, CompileError> {
        let unreadable = |error: io::Error| ReadError::from(error).at(&path.to_string_lossy());
        path.metadata().map_err(unreadable)?;
        let (disk, root) = Disk::around(path).map_err(unreadable)?;
        let plan = Plan { roots: vec![root], ..Plan::default() };
        Ok(Target {
            plan,
            inputs: Inputs::new(disk.clone()),
            disk,
            default_output: path.with_extension("flb"),
        })
    }

    pub fn compile(&self) -> Result<Build, CompileError> {
        self.plan.compile(&self.inputs)
    }

    pub fn default_output(&self) -> PathBuf {
        self.default_output.clone()
    }

    /// Writes a result of the build, unless that would destroy one of its inputs.
    pub fn write_output(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        if let Ok(path) = path.canonicalize() {
            let is_input = |input: &PathBuf| input.canonicalize().is_ok_and(|input| input == path);
            let is_source = path.extension().is_some_and(|extension| extension == "fl");
            if is_source || self.disk.paths_read(&self.inputs).iter().any(is_input) {
                return Err(io::Error::other(
                    "that would overwrite a source file or another input",
                ));
            }
        }
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder)?;
        }
        replace_file(path, &[bytes])
    }

    /// The text of a line, if it is in a source that this build read.
    pub fn source_line(&self, image: &Image, location: &Location) -> Option<String> {
        let Input::Source(source) = self.inputs.loaded().remove(&location.file)?.ok()? else {
            return None;
        };
        // A library can hold another file with the same path.
        let mut files =
            image.modules().iter().flat_map(|module| &module.files).map(|file| &file.info);
        if files.any(|file| file.id.path == source.path && source.hash != file.hash) {
            return None;
        }
        source.text.split('\n').nth(location.line?.checked_sub(1)? as usize).map(str::to_owned)
    }
}
