//! What `flint serve` adds: watching the sources, and reloading the pages that are open.

pub(super) mod live;
mod watch;

pub(crate) use live::Live;
pub(crate) use watch::Watcher;
