//! Waits for a project's inputs to change.
//!
//! It watches folders and not files, since an editor that saves by rename replaces the file. Only
//! the folders that the build looked into are watched, so a large tree beside them costs nothing.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{
    Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher as _,
};

use crate::project::{Target, is_discoverable};

/// A save can be several steps. This much quiet ends it.
const QUIET: Duration = Duration::from_millis(80);
/// How long to wait for a writer to close a file, where the system reports that.
const OPEN_FILE_PATIENCE: Duration = Duration::from_secs(5);

pub(crate) struct Watcher {
    backend: RecommendedWatcher,
    events: Receiver<notify::Result<Event>>,
    files: BTreeSet<PathBuf>,
    /// Where a new file would join the build.
    searched: BTreeSet<PathBuf>,
    /// There, any file would.
    public: Option<PathBuf>,
    watched: BTreeSet<PathBuf>,
}

impl Watcher {
    pub fn new() -> notify::Result<Watcher> {
        let (sender, events) = mpsc::channel();
        // Without reads, or each build would set off the next.
        let config =
            Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE);
        let backend = RecommendedWatcher::new(sender, config)?;
        Ok(Watcher {
            backend,
            events,
            files: BTreeSet::new(),
            searched: BTreeSet::new(),
            public: None,
            watched: BTreeSet::new(),
        })
    }

    /// Watches what a build looked at. Returns whether that includes a new folder, in which a
    /// change since the build would have gone unseen.
    pub fn follow(&mut self, target: &Target) -> notify::Result<bool> {
        let (files, searched) = target.looked_at();
        (self.files, self.searched) = (files.into_iter().collect(), searched.into_iter().collect());
        self.public = target.public_folder();
        let parents = self.files.iter().filter_map(|file| file.parent());
        let folders =
            parents.chain(self.searched.iter().map(PathBuf::as_path)).flat_map(Path::ancestors);
        let wanted: BTreeSet<PathBuf> = folders
            .filter(|folder| folder.starts_with(target.root()) && folder.is_dir())
            .map(Path::to_owned)
            .collect();
        for folder in self.watched.difference(&wanted) {
            // It fails if the folder is gone, which ended the watch anyway.
            let _ = self.backend.unwatch(folder);
        }
        // All of them again: a folder may be a new one under an old name.
        wanted
            .iter()
            .try_for_each(|folder| self.backend.watch(folder, RecursiveMode::NonRecursive))?;
        let grew = !wanted.is_subset(&self.watched);
        self.watched = wanted;
        Ok(grew)
    }

    fn matters(&self, path: &Path) -> bool {
        let leads_to =
            |inputs: &BTreeSet<PathBuf>| inputs.iter().any(|input| input.starts_with(path));
        let is_new_input = path.parent().is_some_and(|parent| self.searched.contains(parent))
            && is_discoverable(path, self.public.as_ref().is_some_and(|it| path.starts_with(it)));
        is_new_input || leads_to(&self.files) || leads_to(&self.searched)
    }

    /// Returns when something has changed and its writer has finished.
    pub fn wait_for_change(&mut self) {
        let mut being_written = BTreeSet::new();
        let mut last_change: Option<Instant> = None;
        loop {
            let patience = if being_written.is_empty() { QUIET } else { OPEN_FILE_PATIENCE };
            let next = match last_change {
                None => self.events.recv().ok(),
                Some(last) => patience
                    .checked_sub(last.elapsed())
                    .and_then(|left| self.events.recv_timeout(left).ok()),
            };
            let event = match next {
                None => return,
                Some(Ok(event)) if !event.need_rescan() => event,
                // Events were lost, so anything may have changed.
                Some(_) => {
                    last_change = Some(Instant::now());
                    continue;
                }
            };
            for path in event.paths.into_iter().filter(|path| self.matters(path)) {
                match event.kind {
                    EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                        being_written.insert(path)
                    }
                    EventKind::Access(AccessKind::Close(AccessMode::Write))
                    | EventKind::Modify(ModifyKind::Name(_))
                    | EventKind::Remove(_) => being_written.remove(&path),
                    EventKind::Access(_) => continue,
                    _ => false,
                };
                last_change = Some(Instant::now());
            }
        }
    }
}
