//! `flint serve`

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::failure::{Failure, Outcome, Status};
use super::input::SourceArgs;
use super::server::{self, Options, cannot_serve};
use super::{render, terminal};
use crate::compile::nearest_project;
use crate::diagnostic::Diagnostic;
use crate::http::{App, Hangup, Live, Server, Shared, Watcher};
use crate::image::Image;
use crate::project::Manifest;

#[derive(clap::Args, Clone)]
pub(super) struct Args {
    /// A project folder or a .fl file
    #[arg(value_name = "DIR", default_value = ".")]
    path: PathBuf,

    #[command(flatten)]
    sources: SourceArgs,

    #[command(flatten)]
    options: Options,
}

pub(super) fn execute(args: &Args) -> Outcome {
    let mut server = Server::new(Hangup::Stops).map_err(cannot_serve)?;
    let cannot_watch =
        |error: &dyn std::error::Error| Failure::cannot("watch", &args.path, Status::Failed, error);
    let mut builder = Builder {
        args: args.clone(),
        working_folder: std::env::current_dir().ok(),
        watcher: Watcher::new(&args.path).map_err(|error| cannot_watch(&error))?,
        warnings: Vec::new(),
        last: None,
    };
    let start = move || builder.first().map(|built| (builder, built));
    let Some(started) = server.prepare(start).map_err(cannot_serve)? else { return Ok(()) };
    let (mut builder, Built { manifest, app }) = started?;

    let is_ipv6 = manifest.host.parse::<std::net::Ipv6Addr>().is_ok();
    let host = if is_ipv6 { format!("[{}]", manifest.host) } else { manifest.host };
    let address = args.options.address(&format!("{host}:{}", manifest.port))?;
    let shared = server::share(app, manifest.log, Some(Live::default()))?;
    let served = Arc::clone(&shared);
    std::thread::Builder::new()
        .spawn(move || builder.keep_up(&served))
        .map_err(|error| cannot_watch(&error))?;
    server::listen_and_run(server, &address, shared, || {})
}

struct Builder {
    args: Args,
    working_folder: Option<PathBuf>,
    watcher: Watcher,
    /// The warnings of the last good build, so that the same ones are not shown again.
    warnings: Vec<Diagnostic>,
    /// What the last build gave: an image, or the errors that were shown.
    last: Option<Result<Image, String>>,
}

struct Built {
    manifest: Manifest,
    app: App,
}

impl Builder {
    /// The first build. If it fails on a terminal, this waits for the sources to be fixed.
    /// Elsewhere it returns the failure, since a script would hang.
    fn first(&mut self) -> Outcome<Built> {
        let can_wait = io::stderr().is_terminal() && has_sources(&self.args.path);
        loop {
            match self.build() {
                Ok(Some(built)) => return Ok(built),
                Err(failure) if !can_wait || failure.status() == Status::Usage as u8 => {
                    return Err(failure);
                }
                Err(failure) => self.report(&failure, "waiting for a change; Ctrl-C stops"),
                Ok(None) => {}
            }
            self.watcher.wait_for_change();
        }
    }

    fn keep_up(&mut self, shared: &Shared) {
        loop {
            self.watcher.wait_for_change();
            match self.build() {
                Ok(Some(Built { app, .. })) => {
                    shared.swap(app);
                    terminal::status("Reloaded", self.args.path.display());
                }
                Ok(None) => {}
                Err(failure) => self.report(&failure, "still serving the last good build"),
            }
            let errors = self.last.clone().and_then(Result::err);
            shared.live.iter().for_each(|live| live.set_error(errors.clone()));
        }
    }

    /// Gives nothing if the image is the one that is being served.
    fn build(&mut self) -> Outcome<Option<Built>> {
        // The working folder may have been deleted and made again, so it is entered again by name.
        let _ = self.working_folder.as_ref().map(std::env::set_current_dir);
        let Args { path, sources, options } = &self.args;
        let target = sources.target(path).inspect_err(|_| self.watcher.lose_track())?;
        let build = target.check();
        if let Err(error) = self.watcher.follow(&target) {
            terminal::warning(format_args!("cannot watch for changes: {error}"));
        }
        let build = build?;
        if build.warnings != self.warnings {
            terminal::warn(&build.warnings);
            self.warnings = build.warnings;
        }
        if matches!(&self.last, Some(Ok(old)) if old.as_bytes() == build.image.as_bytes()) {
            return Ok(None);
        }
        let app = options.app(path, &build.image, true)?;
        self.last = Some(Ok(build.image));
        Ok(Some(Built { manifest: target.manifest, app }))
    }

    fn report(&mut self, failure: &Failure, consequence: &str) {
        let text = failure.plain_text();
        if !matches!(&self.last, Some(Err(shown)) if *shown == text) {
            terminal::say(&(failure.styled_text().to_owned() + &render::warning(consequence)));
            self.last = Some(Err(text));
        }
    }
}

/// Whether the path names a file or a project. If not, waiting for an edit would not help.
fn has_sources(path: &Path) -> bool {
    path.is_file() || path.canonicalize().is_ok_and(|folder| nearest_project(&folder).is_some())
}
