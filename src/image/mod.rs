//! The `.flb` format: its writer, loader, verifier and disassembler.

mod disasm;
mod error;
#[cfg(feature = "cli")]
pub(crate) mod executable;
mod fields;
pub(crate) mod format;
#[cfg(target_os = "linux")]
mod lease;
pub(crate) mod lines;
mod mapping;
pub(crate) mod migration;
mod module;
mod save;
mod site;
mod storage;
mod trace;
mod verify;

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

pub(crate) use disasm::Listing;
use error::Defect;
pub use error::{InvalidImage, LoadError};
use format::{Body, Module, ProjectInfo};
pub(crate) use mapping::open_regular;
pub(crate) use module::{LabelValue, Site};
pub(crate) use save::{Mode, is_temporary_name, replace_file};
pub(crate) use site::{PageHead, PublicFile, SiteSettings};
use storage::Storage;
pub(crate) use trace::Tracer;

self_cell::self_cell!(
    struct Decoded {
        owner: Storage,
        #[covariant]
        dependent: Body,
    }
);

/// A compiled and verified program: the bytes of a `.flb` file.
///
/// The VM executes these bytes where they lie. Clones share them, also between threads.
///
/// ```
/// let bytes = flint::compile("ncall debug.print, r0")?.as_bytes().to_vec();
/// let image = flint::Image::from_bytes(bytes)?;
/// assert_eq!(image.natives(), ["debug.print"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Image(Arc<Decoded>);

impl Image {
    /// Verifies a `Vec<u8>` or static bytes, such as those of `include_bytes!`.
    ///
    /// They are not copied, and may have any alignment.
    pub fn from_bytes(bytes: impl Into<Cow<'static, [u8]>>) -> Result<Image, LoadError> {
        Image::load(Storage::Bytes(bytes.into()))
    }

    /// The only place where an `Image` is made, so holding one proves that it was verified.
    fn load(storage: Storage) -> Result<Image, LoadError> {
        let loaded = Decoded::try_new(storage, |storage| Body::decode(storage.bytes()))?;
        verify::verify(loaded.borrow_dependent())?;
        Ok(Image(Arc::new(loaded)))
    }

    /// The bytes of the `.flb` file.
    pub fn as_bytes(&self) -> &[u8] {
        self.0.borrow_owner().bytes()
    }

    /// The names of the natives that the code can call, in order and without repeats.
    pub fn natives(&self) -> Vec<&str> {
        let names = self.modules().iter().flat_map(|module| &module.natives);
        names.map(String::as_str).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The names of its modules: the path of each one's root file. There is at least one.
    pub fn module_names(&self) -> impl Iterator<Item = &str> {
        self.modules().iter().map(Module::name)
    }

    pub(crate) fn modules(&self) -> &[Module<'_>] {
        &self.0.borrow_dependent().modules
    }

    pub(crate) fn format_version(&self) -> u32 {
        self.0.borrow_dependent().version
    }

    pub(crate) fn project(&self) -> &ProjectInfo {
        &self.0.borrow_dependent().project
    }

    pub(crate) fn site(&self) -> &SiteSettings {
        &self.0.borrow_dependent().site
    }

    pub(crate) fn public_files(&self) -> &[PublicFile<'_>] {
        &self.0.borrow_dependent().public
    }

    /// Whether it has anything to serve.
    pub(crate) fn has_routes(&self) -> bool {
        !self.public_files().is_empty()
            || self.modules().iter().any(|module| module.routes().next().is_some())
    }

    pub(crate) fn content_hash(&self) -> blake3::Hash {
        blake3::hash(self.as_bytes())
    }
}

impl fmt::Debug for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Image")
            .field("bytes", &self.as_bytes().len())
            .field("modules", &self.module_names().collect::<Vec<_>>())
            .finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_and_strings_lie_inside_the_mapping() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("hello.flb");
        crate::compile("mov r0, \"hello\"\nhlt").unwrap().save(&path).unwrap();

        for image in [Image::map_for_one_run(&path).unwrap(), Image::open(&path).unwrap()] {
            let Storage::Mapped(mapping) = image.0.borrow_owner() else { panic!("not mapped") };
            let module = &image.modules()[0];
            assert_eq!((module.words().len(), module.string(0)), (2, Some("hello")));
            for part in [module.words().as_flattened(), module.string(0).unwrap().as_bytes()] {
                let (part, whole) = (part.as_ptr_range(), mapping.as_ptr_range());
                assert!(whole.start <= part.start && part.end <= whole.end);
            }
        }
    }
}
