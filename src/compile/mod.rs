//! Syntax trees to images: resolving labels, lowering instructions and linking files.

mod advice;
mod builder;
mod disk;
mod files;
mod forms;
mod limits;
mod link;
mod locals;
mod lower;
mod mismatch;
mod moves;
mod plan;
mod pool;
mod problem;
mod relocate;
mod report;
mod symbols;

use std::collections::BTreeMap;
use std::path::Path;

pub(crate) use disk::{Disk, Links, MANIFEST, Unsaved, nearest_project};
pub(crate) use files::{Files, Input, Inputs, ReadError, Source, normalize};
pub use plan::Build;
pub(crate) use plan::Plan;
pub use report::CompileError;
pub(crate) use report::Findings;

use crate::image::Image;

/// Compiles a program that uses no other file. Errors call it `main.fl`.
///
/// ```
/// let error = flint::compile("jmp nowhere").unwrap_err();
/// assert_eq!(error.to_string(), "main.fl:1:5: error: undefined label `nowhere`");
/// ```
pub fn compile(source: &str) -> Result<Image, CompileError> {
    Ok(Compiler::new().compile_sources([("main.fl", source)])?.image)
}

/// Compiles with options, and from several files.
///
/// ```
/// let build = flint::Compiler::new().strip(true).compile_sources([
///     ("main.fl", "use \"lib/double.fl\"\nmov r0, 21\ncall double"),
///     ("lib/double.fl", "double:\nadd r0, r0, r0\nret"),
/// ])?;
/// assert!(build.warnings.is_empty());
/// # Ok::<(), flint::CompileError>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Compiler {
    pub(crate) plan: Plan,
}

impl Compiler {
    /// A compiler that keeps line tables and does not check calls of natives.
    pub fn new() -> Compiler {
        Compiler::default()
    }

    /// Leaves out line tables. Runtime errors then name a file and an address.
    #[must_use]
    pub fn strip(mut self, strip: bool) -> Compiler {
        self.plan.strip = strip;
        self
    }

    /// Names the project that the files belong to, as `flint.toml` does for the command line.
    ///
    /// When images are linked, this tells apart files that have the same path.
    #[must_use]
    pub fn project_name(mut self, name: &str) -> Compiler {
        self.plan.project.name = name.to_owned();
        self
    }

    /// Compiles files held in memory, as pairs of path and contents. The first is the root, and
    /// `use` finds the others, which may be sources or images.
    pub fn compile_sources<P: AsRef<str>, C: AsRef<[u8]>>(
        &self,
        files: impl IntoIterator<Item = (P, C)>,
    ) -> Result<Build, CompileError> {
        let mut plan = self.plan.clone();
        let mut contents = BTreeMap::new();
        for (path, bytes) in files {
            let path = files::normalize(path.as_ref()).map_err(|error| error.at(path.as_ref()))?;
            if plan.roots.is_empty() {
                plan.roots.push(path.clone());
            }
            contents.insert(path, bytes.as_ref().to_vec());
        }
        plan.compile(&Inputs::new(contents))
    }

    /// Compiles a file and those that it uses.
    ///
    /// Their paths start at the nearest folder above with a `flint.toml`, or else at the file's own.
    pub fn compile_file(&self, path: impl AsRef<Path>) -> Result<Build, CompileError> {
        let path = path.as_ref();
        let (disk, root) = Disk::around(path, Links::InsideRoot)
            .map_err(|error| ReadError::from(error).at(&path.to_string_lossy()))?;
        let inputs = Inputs::new(disk.clone());
        let build = Plan { roots: vec![root], ..self.plan.clone() }.compile(&inputs)?;
        Ok(Build { inputs: disk.paths_read(&inputs), ..build })
    }
}
