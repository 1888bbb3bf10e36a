//! Follows `use` from a root file, and lays the files out as one module.
//!
//! The order is depth-first: a file, then each file that it uses. An image records its files'
//! uses, so linking it gives the order, and so the addresses, that its sources would.

use std::sync::Arc;

use hashbrown::HashMap;

use super::builder::Builder;
use super::files::{Input, Inputs, Library, Source};
use super::limits::{MAX_MODULE_BYTES, MAX_USE_DEPTH};
use super::problem::Problem;
use super::report::Place;
use super::{lower, relocate};
use crate::diagnostic::{clip, printable, quote};
use crate::image::format::{FileId, Module};
use crate::isa::signature::Signatures;

#[derive(Clone, Copy)]
pub(super) struct Options<'a> {
    /// The name of the project that the sources belong to.
    pub project: &'a str,
    /// The folder that pages take their paths from.
    pub pages: &'a str,
    /// The natives to check calls against, if any.
    pub signatures: Option<&'a Signatures>,
}

/// A file that can be linked.
#[derive(Clone)]
enum Unit {
    Source(Arc<Source>),
    /// The library's file with this index.
    Compiled(Arc<Library>, usize),
}

struct Pending {
    unit: Unit,
    depth: usize,
    /// The `use` in source that led here.
    place: Place,
}

pub(super) fn link<'p>(root: Arc<Source>, options: Options<'p>, inputs: &Inputs) -> Builder<'p> {
    let mut linker = Linker {
        builder: Builder::new(options.signatures),
        options,
        inputs,
        versions: HashMap::new(),
        libraries: Vec::new(),
        indexes: HashMap::new(),
        linked: Vec::new(),
        bytes: 0,
    };
    let place = Place { file: 0, start: 0, end: 0 };
    linker.meet(&Input::Source(root.clone()), place);
    linker.visit(Pending { unit: Unit::Source(root), depth: 0, place });
    // `visit` skips a file that is linked already, and so can miss a library's files that only that
    // one uses. Every file of a library must be linked, so the rest are added here.
    while let Some((library, place)) = linker.libraries.pop() {
        for index in 0..module_of(&library).files.len() {
            linker.visit(Pending { unit: Unit::Compiled(library.clone(), index), depth: 0, place });
        }
    }
    linker.finish()
}

fn module_of(library: &Library) -> &Module<'_> {
    &library.image.modules()[0]
}

struct Linker<'a, 's> {
    builder: Builder<'s>,
    options: Options<'s>,
    inputs: &'a Inputs,
    /// Every file met so far: its hash, and the library that it came in.
    versions: HashMap<FileId, ([u8; 32], Option<Arc<Library>>)>,
    libraries: Vec<(Arc<Library>, Place)>,
    /// Where each linked file stands in the module.
    indexes: HashMap<FileId, usize>,
    /// Each linked file, and the files that it uses.
    linked: Vec<(Unit, Vec<FileId>)>,
    bytes: u64,
}

impl<'s> Linker<'_, 's> {
    fn id_of(&self, unit: &Unit) -> FileId {
        match unit {
            Unit::Source(source) => {
                FileId { project: self.options.project.into(), path: source.path.clone() }
            }
            Unit::Compiled(library, index) => module_of(library).files[*index].info.id.clone(),
        }
    }

    fn visit(&mut self, first: Pending) {
        let mut stack = vec![first];
        while let Some(Pending { unit, depth, place }) = stack.pop() {
            let id = self.id_of(&unit);
            if self.indexes.contains_key(&id) {
                continue;
            }
            if depth > MAX_USE_DEPTH {
                self.builder.report.error(place, Problem::UseDepth);
                continue;
            }
            self.indexes.insert(id.clone(), self.linked.len());
            let used = self.add(id, &unit, place);
            self.linked.push((unit, used.iter().map(|(unit, _)| self.id_of(unit)).collect()));
            let pending = |(unit, place)| Pending { unit, depth: depth + 1, place };
            stack.extend(used.into_iter().rev().map(pending));
        }
    }

    /// Adds a file to the module, and returns those that it uses.
    fn add(&mut self, id: FileId, unit: &Unit, place: Place) -> Vec<(Unit, Place)> {
        match unit {
            Unit::Source(source) => {
                let uses = lower::add_source(&mut self.builder, id, source, self.options.pages);
                uses.into_iter().filter_map(|used| Some((self.load(&used)?, used.place))).collect()
            }
            Unit::Compiled(library, index) => {
                let (module, file) = (module_of(library), &module_of(library).files[*index]);
                relocate::add_file(&mut self.builder, module, file);
                let unit = |used: &u32| (Unit::Compiled(library.clone(), *used as usize), place);
                file.info.uses.iter().map(unit).collect()
            }
        }
    }

    fn load(&mut self, used: &lower::Use) -> Option<Unit> {
        let problem = match self.inputs.load(&used.path) {
            _ if self.bytes > MAX_MODULE_BYTES => Problem::ModuleTooLarge,
            Ok(input) => return Some(self.meet(&input, used.place)),
            Err(cause) => Problem::Use { path: printable(&clip(&used.path, 200)), cause },
        };
        self.builder.report.error(used.place, problem);
        None
    }

    /// Records the version of every file in an input, and returns its root.
    fn meet(&mut self, input: &Input, place: Place) -> Unit {
        match input {
            Input::Source(source) => {
                let unit = Unit::Source(source.clone());
                if self.record_version(self.id_of(&unit), source.hash.into(), None, place) {
                    self.bytes += source.text.len() as u64;
                }
                unit
            }
            Input::Library(library) => {
                if !self.libraries.iter().any(|(met, _)| Arc::ptr_eq(met, library)) {
                    self.libraries.push((library.clone(), place));
                    self.bytes += library.image.as_bytes().len() as u64;
                    for file in &module_of(library).files {
                        self.record_version(
                            file.info.id.clone(),
                            file.info.hash,
                            Some(library),
                            place,
                        );
                    }
                }
                Unit::Compiled(library.clone(), 0)
            }
        }
    }

    /// Returns whether the file is new.
    fn record_version(
        &mut self,
        id: FileId,
        hash: [u8; 32],
        library: Option<&Arc<Library>>,
        place: Place,
    ) -> bool {
        let origin = |library: Option<&Arc<Library>>| match library {
            Some(library) => format!("inside `{}`", printable(&library.path)),
            None => "as source".to_owned(),
        };
        let Some((first_hash, first)) = self.versions.get(&id) else {
            self.versions.insert(id, (hash, library.cloned()));
            return true;
        };
        if *first_hash != hash {
            let (first, second) = (origin(first.as_ref()), origin(library));
            self.builder
                .report
                .error(place, Problem::TwoVersions { file: quote(&id.path), first, second });
        }
        false
    }

    fn finish(mut self) -> Builder<'s> {
        let index_of = |id: &FileId| self.indexes.get(id).copied();
        for (file, (unit, uses)) in self.linked.iter().enumerate() {
            let uses = uses.iter().filter_map(index_of).map(|index| index as u32);
            self.builder.files[file].info.uses = uses.collect();
            if let Unit::Compiled(library, _) = unit {
                relocate::fix_addresses(&mut self.builder, module_of(library), file, index_of);
            }
        }
        self.builder.resolve();
        self.builder
    }
}
