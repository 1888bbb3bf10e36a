//! One build: which modules, with which options, from root files to an image.

use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use hashbrown::{HashMap, HashSet};

use super::builder::Builder;
use super::files::{Input, Inputs, Source};
use super::link::{self, Options};
use super::problem::Problem;
use super::report::{CompileError, FileText, Findings, MAX_SHOWN};
use crate::diagnostic::{Diagnostic, Location, quote};
use crate::image::format::{Body, ProjectInfo, VERSION};
use crate::image::{Image, PublicFile, SiteSettings};
use crate::isa::signature::Signatures;
use crate::web::route::{self, Method};

/// Below this much source in the root files, starting threads costs more than it saves.
const PARALLEL_BYTES: usize = 32 << 10;

/// The result of compiling.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Build {
    /// The program.
    pub image: Image,
    /// At most 20 warnings.
    pub warnings: Vec<Diagnostic>,
    /// The files that were read from disk, for `cargo::rerun-if-changed` and the like.
    pub inputs: Vec<PathBuf>,
}

/// Everything but the files' contents that decides a build's result.
#[derive(Clone, Debug, Default)]
pub(crate) struct Plan {
    /// The root file of each module.
    pub roots: Vec<String>,
    pub project: ProjectInfo,
    pub site: SiteSettings,
    /// The folder that pages take their paths from, if it is not `pages`.
    pub pages: Option<String>,
    pub strip: bool,
    /// The natives to check calls against, if any.
    pub signatures: Option<Signatures>,
}

impl Plan {
    pub fn compile(&self, inputs: &Inputs) -> Result<Build, CompileError> {
        self.compile_with(inputs, Vec::new())
    }

    pub fn compile_with(
        &self,
        inputs: &Inputs,
        public: Vec<PublicFile<'_>>,
    ) -> Result<Build, CompileError> {
        let mut findings = Findings::default();
        let mut roots = Vec::new();
        for path in &self.roots {
            match inputs.load_source(path) {
                Ok(source) => roots.push(source),
                Err(error) => findings.error(error.at(path)),
            }
        }
        if roots.is_empty() {
            // Every image has a module, so that there is always something to run.
            let hash = blake3::hash(b"");
            roots.push(Arc::new(Source { path: String::new(), text: String::new(), hash }));
        }
        let modules = self.link_all(&roots, inputs);
        modules.iter().for_each(|module| module.report.add_to(&mut findings));
        report_route_conflicts(&modules, &mut findings);
        let warnings = findings.finish()?;

        let views = modules.iter().map(|module| module.module(self.strip)).collect();
        let bytes = Body {
            version: VERSION,
            modules: views,
            project: self.project.clone(),
            site: self.site.clone(),
            public,
        }
        .encode();
        // Only a library that lies about its files' hashes can make this fail.
        let image = Image::from_bytes(bytes)
            .map_err(|error| Diagnostic::error(error, Location::new(&roots[0].path, None)))?;
        Ok(Build { image, warnings, inputs: Vec::new() })
    }

    /// Reads every file that compiling would, at a small part of the cost.
    pub fn load_all(&self, inputs: &Inputs) {
        let mut pending = self.roots.clone();
        let mut seen = HashSet::new();
        while let Some(path) = pending.pop() {
            if let Ok(Input::Source(source)) = inputs.load(&path)
                && seen.insert(source.path.clone())
            {
                pending.extend(crate::syntax::uses(&source.path, &source.text));
            }
        }
    }

    fn link_all(&self, roots: &[Arc<Source>], inputs: &Inputs) -> Vec<Builder<'_>> {
        let modules: Vec<OnceLock<Builder<'_>>> = roots.iter().map(|_| OnceLock::new()).collect();
        let options = Options {
            project: &self.project.name,
            pages: self.pages.as_deref().unwrap_or("pages"),
            signatures: self.signatures.as_ref(),
        };
        let next = AtomicUsize::new(0);
        let work = || {
            while let index = next.fetch_add(1, Ordering::Relaxed)
                && let Some(root) = roots.get(index)
            {
                modules[index].get_or_init(|| link::link(root.clone(), options, inputs));
            }
        };
        let bytes: usize = roots.iter().map(|root| root.text.len()).sum();
        let threads = match roots.len() {
            count if count > 1 && bytes >= PARALLEL_BYTES => {
                std::thread::available_parallelism().map_or(1, |cores| cores.get().min(count))
            }
            _ => 1,
        };
        std::thread::scope(|scope| {
            for _ in 1..threads {
                // If no thread can be had, this one does all the work.
                let _ = std::thread::Builder::new().spawn_scoped(scope, work);
            }
            work();
        });
        modules.into_iter().filter_map(OnceLock::into_inner).collect()
    }
}

fn report_route_conflicts(modules: &[Builder<'_>], findings: &mut Findings) {
    let routes = modules.iter().flat_map(|module| {
        module.files.iter().flat_map(move |file| {
            file.info.routes.iter().zip(&file.route_places).map(move |(route, place)| {
                let locate = move || match module.report.files[place.file as usize] {
                    FileText::Source(_) => module.report.locate(*place),
                    FileText::Linked { .. } => route.location(&file.info),
                };
                (&file.info, route, locate)
            })
        })
    });
    let (mut seen, mut owners) = (HashMap::new(), HashMap::new());
    let conflicts = routes.filter_map(|(file, route, locate)| {
        // A path may have several `BEFORE` hooks. And when two modules use one file, its hooks
        // appear twice without being in conflict.
        let first_copy = *owners.entry((&file.id, file.hash)).or_insert(file);
        if route.method == Method::Before
            || route.method.is_hook() && !std::ptr::eq(first_copy, file)
        {
            return None;
        }
        let first = seen.insert((route.method, route::shape(&route.path)), locate)?;
        let problem = Problem::RouteConflict { method: route.method, path: quote(&route.path) };
        let (first, second) = (first(), locate());
        let hint =
            (first == second).then(|| "two modules use the file that declares it".to_owned());
        Some(Diagnostic { related: Some(first), hint, ..Diagnostic::error(problem, second) })
    });
    conflicts.take(MAX_SHOWN).for_each(|conflict| findings.error(conflict));
}
