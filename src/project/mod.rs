//! Projects on disk: the manifest, finding files, and the build cache.

mod target;

pub(crate) use target::Target;
