//! Waits for a project's inputs to change.
//!
//! It watches folders and not files, since an editor that saves by rename replaces the file. Only
//! the folders that the build looked into are watched, so a large tree beside them costs nothing.
//!
//! A watch follows the folder and not its path, so no event comes when another folder takes over
//! the path. The path is polled to notice that.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{
    Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher as _,
};

use crate::compile::MANIFEST;
use crate::project::{Target, is_discoverable};

/// One save can cause several events. It is taken to be over after this long without one.
const QUIET: Duration = Duration::from_millis(80);
/// How long to wait for a writer to close a file, where the system reports that.
const OPEN_FILE_TIMEOUT: Duration = Duration::from_secs(5);
const LOOK_EVERY: Duration = Duration::from_millis(250);

pub(crate) struct Watcher {
    /// The folder that the user named, or that of their file, and what it was at the last look.
    named: PathBuf,
    identity: Option<Identity>,
    /// Whether a change may have gone unseen, so that the next wait should not depend on an event.
    is_in_doubt: bool,
    backend: RecommendedWatcher,
    events: Receiver<notify::Result<Event>>,
    files: BTreeSet<PathBuf>,
    /// Where a new file would join the build.
    searched: BTreeSet<PathBuf>,
    /// The folder of public files, where a new file of any kind joins the build.
    public: Option<PathBuf>,
    watched: BTreeSet<PathBuf>,
}

/// Tells a folder from one that has taken its place: its real path, its inode, and whether it has a
/// manifest.
type Identity = (PathBuf, u64, bool);

fn identify(folder: &Path) -> Option<Identity> {
    #[cfg(unix)]
    let inode = std::os::unix::fs::MetadataExt::ino(&folder.metadata().ok()?);
    #[cfg(not(unix))]
    let inode = 0;
    Some((folder.canonicalize().ok()?, inode, folder.join(MANIFEST).is_file()))
}

impl Watcher {
    /// `path` is a project's folder or a file.
    pub fn new(path: &Path) -> notify::Result<Watcher> {
        let (sender, events) = mpsc::channel();
        // Events for reads are left out, or each build would set off the next.
        let config =
            Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE);
        let backend = RecommendedWatcher::new(sender, config)?;
        let mut named = std::path::absolute(path)?;
        if named.is_file() {
            named.pop();
        }
        Ok(Watcher {
            identity: identify(&named),
            named,
            is_in_doubt: false,
            backend,
            events,
            files: BTreeSet::new(),
            searched: BTreeSet::new(),
            public: None,
            watched: BTreeSet::new(),
        })
    }

    /// For a build that failed before it was known what to watch.
    pub fn lose_track(&mut self) {
        self.is_in_doubt = true;
    }

    /// Watches what a build looked at.
    pub fn follow(&mut self, target: &Target) -> notify::Result<()> {
        // A symbolic link and its target can each change, so both are watched.
        let both_ends = |paths: Vec<PathBuf>| {
            paths
                .into_iter()
                .flat_map(|path| [path.canonicalize().ok(), Some(path)])
                .flatten()
                .collect()
        };
        let (files, searched) = target.looked_at();
        (self.files, self.searched) = (both_ends(files), both_ends(searched));
        self.public = target.public_folder();
        let parents = self.files.iter().filter_map(|file| file.parent());
        let with_ancestors = |folder: &Path| {
            let above = folder.ancestors().skip(1).filter(|it| it.starts_with(target.root()));
            above.chain([folder]).map(Path::to_owned).collect::<Vec<_>>()
        };
        let folders = parents.chain(self.searched.iter().map(PathBuf::as_path));
        let mut wanted: BTreeSet<PathBuf> = folders.flat_map(with_ancestors).collect();
        wanted.retain(|folder| {
            folder.is_dir() && folder.canonicalize().is_ok_and(|it| it == *folder)
        });
        for folder in self.watched.difference(&wanted) {
            // It fails if the folder is gone, which ended the watch anyway.
            let _ = self.backend.unwatch(folder);
        }
        // Folders that are already watched are watched again, since one may have been replaced.
        wanted
            .iter()
            .try_for_each(|folder| self.backend.watch(folder, RecursiveMode::NonRecursive))?;
        // A folder that is new to us may have changed between the build and now.
        self.is_in_doubt |= !wanted.is_subset(&self.watched);
        self.watched = wanted;
        Ok(())
    }

    fn matters(&self, path: &Path) -> bool {
        let leads_to =
            |inputs: &BTreeSet<PathBuf>| inputs.iter().any(|input| input.starts_with(path));
        let is_new_input = path.parent().is_some_and(|parent| self.searched.contains(parent))
            && is_discoverable(path, self.public.as_ref().is_some_and(|it| path.starts_with(it)));
        is_new_input || leads_to(&self.files) || leads_to(&self.searched)
    }

    fn may_have_missed_change(&mut self) -> bool {
        let before = std::mem::replace(&mut self.identity, identify(&self.named));
        std::mem::take(&mut self.is_in_doubt) || before != self.identity
    }

    /// Returns when something has changed and its writer has finished.
    pub fn wait_for_change(&mut self) {
        let mut being_written = BTreeSet::new();
        let mut last_change: Option<Instant> = None;
        let mut next_look = Instant::now() + LOOK_EVERY;
        loop {
            let timeout = if being_written.is_empty() { QUIET } else { OPEN_FILE_TIMEOUT };
            let deadline = last_change.map_or(next_look, |last| last + timeout);
            let left = deadline.checked_duration_since(Instant::now());
            let event = match left.and_then(|left| self.events.recv_timeout(left).ok()) {
                None if last_change.is_some() => return,
                None => {
                    next_look = Instant::now() + LOOK_EVERY;
                    last_change = self.may_have_missed_change().then(Instant::now);
                    continue;
                }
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
