//! What a path on the command line builds: one file, or a whole project.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::discover::{Discovery, ROUTE_ENDINGS, Reach, is_source_name};
use super::manifest::{self, Manifest};
use super::public::{self, Asset};
#[cfg(feature = "cli")]
use crate::check::Checker;
use crate::compile::{
    Build, CompileError, Disk, Input, Inputs, Links, MANIFEST, Plan, ReadError, Source, Unsaved,
    nearest_project,
};
use crate::diagnostic::{Diagnostic, Location, quote};
use crate::image::format::FileInfo;
use crate::image::{Image, Mode, replace_file};
use crate::syntax::page;

pub(crate) struct Target {
    pub plan: Plan,
    pub manifest: Manifest,
    pub(super) inputs: Inputs,
    warnings: Vec<Diagnostic>,
    pub(super) assets: Vec<Asset>,
    disk: Disk,
    discovery: Discovery,
    default_output: PathBuf,
    /// Whether this builds a whole project, and not a single file.
    pub is_project: bool,
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> Diagnostic {
    |error| ReadError::from(error).at(&path.to_string_lossy())
}

impl Target {
    /// A source file, a project's folder, a folder inside a project, or a manifest.
    pub fn open(path: &Path, links: Links) -> Result<Target, CompileError> {
        if path.metadata().map_err(unreadable(path))?.is_dir() {
            Target::project(path, links)
        } else if path.file_name().is_some_and(|name| name == MANIFEST) {
            Target::project(&path.with_file_name("."), links)
        } else {
            let (disk, file) = Disk::around(path, links).map_err(unreadable(path))?;
            let mut target = Target::at(disk, path.with_extension("flb"))?;
            target.plan.roots = vec![file];
            Ok(target)
        }
    }

    pub fn project(folder: &Path, links: Links) -> Result<Target, CompileError> {
        let real = links.locate(folder).map_err(unreadable(folder))?;
        let root = nearest_project(&real).ok_or_else(|| {
            let place = Location::new(folder.to_string_lossy(), None);
            let hint = "name a .fl file, or start a project with `flint new`".to_owned();
            Diagnostic::error(format_args!("no {MANIFEST} is in this folder or above it"), place)
                .with_hint(Some(hint))
        })?;
        let shown_root =
            if root == real { folder.strip_prefix(".").unwrap_or(folder) } else { root };
        let mut target = Target::at(Disk::at(root, links), shown_root.join("dist"))?;
        target.default_output.push(format!("{}.flb", target.manifest.name));
        target.find_modules()?;
        target.plan.project.limits = target.manifest.limits;
        target.plan.site = target.manifest.site.clone();
        if let Some(folder) = &target.manifest.public {
            target.assets = public::read(&target.disk, &mut target.discovery, folder)?;
        }
        target.check_folders();
        Ok(target)
    }

    /// Warns of the folders that the manifest names wrongly.
    fn check_folders(&mut self) {
        for (folder, place) in &self.manifest.named_folders {
            let holds_code =
                || self.plan.roots.iter().any(|root| Path::new(root).starts_with(folder));
            let flaw = match self.disk.root.join(folder).is_dir() {
                false => "does not exist",
                true if self.manifest.public.as_ref() == Some(folder) && holds_code() => {
                    "is public, and holds routes or pages, whose sources it will serve"
                }
                true => continue,
            };
            let message = format!("the folder `{}` {flaw}", quote(folder));
            self.warnings.push(Diagnostic::error(message, place.clone()).into_warning());
        }
    }

    /// The target for a file in an editor: its project, or the file alone if it has none.
    pub fn in_editor(file: &Path, unsaved: Unsaved) -> Result<Target, CompileError> {
        let folder = file.parent().unwrap_or(file);
        let mut disk = Disk::at(nearest_project(folder).unwrap_or(folder), Links::InsideRoot);
        disk.unsaved = unsaved;
        let mut target = Target::at(disk, PathBuf::new())?;
        match target.has_manifest() {
            true => target.find_modules()?,
            false => target.plan.roots = Vec::from_iter(target.name_of(file)),
        }
        Ok(target)
    }

    fn find_modules(&mut self) -> Result<(), CompileError> {
        let (routes, pages) = (self.manifest.routes.clone(), self.manifest.pages.clone());
        let routes = self.search(&routes, ROUTE_ENDINGS, Reach::DirectlyInside)?;
        let files = [routes, self.search(&pages, page::ENDINGS, Reach::AnyDepth)?].concat();
        self.plan.roots = self.discovery.without_second_names(&self.disk, files);
        self.is_project = true;
        Ok(())
    }

    /// Reads the manifest, if there is one. It names the project that the files belong to.
    fn at(disk: Disk, default_output: PathBuf) -> Result<Target, CompileError> {
        let inputs = Inputs::new(disk.clone());
        let (manifest, warnings) = if disk.root.join(MANIFEST).is_file() {
            manifest::parse(
                &inputs.load_source(MANIFEST).map_err(|error| error.at(MANIFEST))?.text,
            )?
        } else {
            Default::default()
        };
        let mut plan = Plan { pages: Some(manifest.pages.clone()), ..Plan::default() };
        plan.project.name.clone_from(&manifest.name);
        let discovery = Discovery::default();
        let mut target = Target {
            plan,
            manifest,
            inputs,
            warnings,
            assets: Vec::new(),
            disk,
            discovery,
            default_output,
            is_project: false,
        };
        if target.has_manifest() {
            let Target { plan, disk, discovery, inputs, warnings, .. } = &mut target;
            plan.project.migrations = super::migrations::read(disk, discovery, inputs, warnings)?;
        }
        Ok(target)
    }

    /// Where a project's `tests/*.fl` are. Nothing if this is a single file.
    pub fn test_files(&mut self) -> Result<Option<Vec<PathBuf>>, CompileError> {
        if !self.is_project {
            return Ok(None);
        }
        let files = self.search("tests", ROUTE_ENDINGS, Reach::DirectlyInside)?;
        Ok(Some(files.iter().map(|file| self.root().join(file)).collect()))
    }

    pub fn has_manifest(&self) -> bool {
        !self.manifest.name.is_empty()
    }

    fn search(
        &mut self,
        folder: &str,
        endings: &[&str],
        reach: Reach,
    ) -> Result<Vec<String>, CompileError> {
        self.discovery.search(&self.disk, folder, endings, reach)
    }

    pub fn compile(&self) -> Result<Build, CompileError> {
        let compressed: Vec<Vec<u8>> = self.assets.iter().map(Asset::gzip).collect();
        let public = self.assets.iter().zip(&compressed).map(|(asset, gzip)| asset.stored(gzip));
        let mut build = self.plan.compile_with(&self.inputs, public.collect())?;
        build.warnings.splice(..0, self.warnings().cloned());
        Ok(build)
    }

    /// The warnings found before compiling, about the manifest, the migrations and the folders.
    pub(super) fn warnings(&self) -> impl Iterator<Item = &Diagnostic> {
        self.warnings.iter().chain(&self.discovery.warnings)
    }

    /// Compiles, and adds the warnings that follow the flow of control.
    #[cfg(feature = "cli")]
    pub fn check(&self) -> Result<Build, CompileError> {
        let mut build = self.compile()?;
        build.warnings.extend(
            self.with_checker(&build.image, |checker| checker.warnings()).unwrap_or_default(),
        );
        Ok(build)
    }

    /// Runs `work` with a checker for `image`. `None` if the plan has no signatures of natives.
    #[cfg(feature = "cli")]
    pub fn with_checker<T>(&self, image: &Image, work: impl FnOnce(Checker<'_>) -> T) -> Option<T> {
        let loaded = self.inputs.loaded();
        let source_of = &|file: &FileInfo| match loaded.get(&file.id.path) {
            Some(Ok(Input::Source(source))) if source.hash == file.hash => Some(source.clone()),
            _ => None,
        };
        let signatures = self.plan.signatures.as_ref()?;
        Some(work(Checker { image, signatures, engine: self.manifest.engine, source_of }))
    }

    /// A real path as the compiler names it.
    pub fn name_of(&self, file: &Path) -> Option<String> {
        Some(file.strip_prefix(self.root()).ok()?.to_str()?.replace(std::path::MAIN_SEPARATOR, "/"))
    }

    /// Every file that compiling would read.
    pub fn files(&self) -> Vec<PathBuf> {
        self.plan.load_all(&self.inputs);
        self.disk.paths_read(&self.inputs)
    }

    /// The source files directly in the root.
    pub fn neighbours(&mut self) -> Vec<PathBuf> {
        let names = self.search("", ROUTE_ENDINGS, Reach::DirectlyInside).unwrap_or_default();
        names.iter().map(|name| self.root().join(name)).collect()
    }

    /// Reads a source file, unless that was done before.
    pub fn source(&self, path: &str) -> Option<Arc<Source>> {
        self.inputs.load_source(path).ok()
    }

    pub fn root(&self) -> &Path {
        &self.disk.root
    }

    pub fn default_output(&self) -> PathBuf {
        self.default_output.clone()
    }

    /// The files read so far, and the folders where a new file would join the build.
    pub fn dependencies(&self) -> Vec<PathBuf> {
        let (files, folders) = self.looked_at();
        files.into_iter().chain(folders.into_iter().filter(|folder| folder.is_dir())).collect()
    }

    /// Every file that was looked for, and every folder that was searched, found or not.
    pub fn looked_at(&self) -> (Vec<PathBuf>, Vec<PathBuf>) {
        let folders = self.discovery.folders.iter().map(|folder| self.disk.root.join(folder));
        let assets = self.assets.iter().map(|asset| self.disk.root.join(&asset.source));
        (self.disk.paths_read(&self.inputs).into_iter().chain(assets).collect(), folders.collect())
    }

    pub fn public_folder(&self) -> Option<PathBuf> {
        Some(self.root().join(self.manifest.public.as_ref().filter(|_| self.is_project)?))
    }

    /// Writes a result of the build, unless that would destroy one of its inputs.
    pub fn write_output(&self, path: &Path, bytes: &[u8], mode: Mode) -> io::Result<()> {
        if let Ok(path) = path.canonicalize() {
            let is_input = |input: &PathBuf| input.canonicalize().is_ok_and(|input| input == path);
            let is_source = is_source_name(&path.to_string_lossy());
            if is_source || self.looked_at().0.iter().any(is_input) {
                return Err(io::Error::other(
                    "that would overwrite a source file or another input",
                ));
            }
        }
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder)?;
        }
        replace_file(path, &[bytes], mode)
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
