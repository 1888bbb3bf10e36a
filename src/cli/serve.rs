//! `flint serve`, and the serving that `flint run` does for a program with routes.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::failure::{Failure, Outcome, Status};
use super::limits::{LimitArgs, OrNone, timeout};
use super::{input, natives, render, terminal};
use crate::diagnostic::{Diagnostic, printable, quote};
use crate::http::{App, HeldSignals, Live, Log, Server, Shared, Watcher};
use crate::image::Image;
use crate::project::{LogLevel, Target};

const PRODUCTION_ADDRESS: &str = "0.0.0.0:3000";

#[derive(clap::Args)]
pub(super) struct Args {
    /// A project folder or a .fl file
    #[arg(value_name = "DIR", default_value = ".")]
    path: PathBuf,

    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args, Clone, Default, PartialEq)]
#[group(id = "serve_options")]
pub(super) struct Options {
    /// Where to listen; port 0 picks a free one [default: FLINT_ADDR, then 0.0.0.0:3000 for run
    /// and the manifest's for serve]
    #[arg(long, value_name = "HOST:PORT", value_parser = address)]
    addr: Option<String>,

    /// How long a connection may wait for its next request [default: 75s]
    #[arg(long, value_name = "DURATION|none", value_parser = timeout)]
    idle: Option<OrNone<Duration>>,

    /// How long requests under way may take after a signal to stop [default: 9s]
    #[arg(long, value_name = "DURATION|none", value_parser = timeout)]
    grace: Option<OrNone<Duration>>,

    #[command(flatten)]
    pub limits: LimitArgs,
}

fn address(text: &str) -> Result<String, &'static str> {
    match text.trim().rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => {
            Ok(text.trim().to_owned())
        }
        _ => Err("expected a host and a port, such as `127.0.0.1:3000`"),
    }
}

impl Options {
    /// `path` is where the image came from.
    fn app(&self, path: &Path, image: &Image, is_development: bool) -> Outcome<App> {
        let mut settings = self.limits.for_requests(image, is_development)?;
        settings.idle = self.idle.map_or(settings.idle, OrNone::or_for_ever);
        settings.grace = self.grace.map_or(settings.grace, OrNone::or_for_ever);
        Ok(App::new(image, &self.limits.natives(path, natives::database_of(image)?)?, settings))
    }

    /// The one given, unless a flag or a variable says otherwise.
    fn address(&self, fallback: &str) -> Outcome<String> {
        let mut chosen = self.addr.clone();
        for name in ["FLINT_ADDR", "ASMB_ADDR"] {
            if chosen.is_none() {
                chosen = input::variable(name, address)?;
            }
        }
        Ok(chosen.unwrap_or_else(|| fallback.into()))
    }
}

fn cannot_serve(error: io::Error) -> Failure {
    Failure::new(Status::Failed, format_args!("cannot serve: {error}"))
}

fn share(app: App, level: LogLevel, live: Option<Live>) -> Outcome<Arc<Shared>> {
    let level = input::variable("FLINT_LOG", str::parse)?.unwrap_or(level);
    Ok(Shared::new(app, Log::new(level, io::stderr()).map_err(cannot_serve)?, live).into())
}

fn listen_and_run(
    server: Server,
    address: &str,
    shared: Arc<Shared>,
    reload: impl Fn() + Send + 'static,
) -> Outcome {
    let listener = server.bind(address).map_err(|error| {
        Failure::new(Status::Failed, format_args!("cannot listen on {}: {error}", quote(address)))
    })?;
    // A server goes on when nobody reads its output.
    let _ = terminal::print(format_args!(
        "Listening on http://{}\n",
        listener.local_addr().map_err(cannot_serve)?
    ));
    server.run(listener, shared, reload).map_err(cannot_serve)
}

/// Serves an image or a source file, and loads it again on SIGHUP. `compiled` is what the source
/// gave just now, which the start need not compile again.
pub(super) fn production(
    path: &Path,
    compiled: Option<Image>,
    options: &Options,
    held: HeldSignals,
) -> Outcome {
    let mut server = Server::new().map_err(cannot_serve)?;
    drop(held);
    let (path, own_options) = (path.to_owned(), options.clone());
    let load =
        move |at_hand: Option<Image>| match at_hand.map_or_else(|| input::snapshot(&path), Ok)? {
            image if image.has_routes() => own_options.app(&path, &image, false),
            _ => Err(Failure::cannot("serve", &path, Status::Refused, "it has no routes")),
        };
    let load_first = load.clone();
    let Some(app) = server.prepare(move || load_first(compiled)).map_err(cannot_serve)? else {
        return Ok(());
    };
    let shared = share(app?, LogLevel::Info, None)?;
    listen_and_run(
        server,
        &options.address(PRODUCTION_ADDRESS)?,
        shared.clone(),
        move || match load(None) {
            Ok(app) => {
                shared.swap(app);
                shared.log.line(LogLevel::Info, format_args!("reloaded"));
            }
            Err(failure) => {
                let cause = printable(failure.plain_text().trim());
                shared.log.line(
                    LogLevel::Error,
                    format_args!("not reloaded, and the old image stays: {cause}"),
                );
            }
        },
    )
}

pub(super) fn execute(args: &Args) -> Outcome {
    let mut server = Server::new().map_err(cannot_serve)?;
    let (path, options) = (args.path.clone(), args.options.clone());
    let build_first = move || {
        let target = input::target(&path)?;
        let build = target.check()?;
        terminal::warn(&build.warnings);
        options.app(&path, &build.image, true).map(|app| (target, build, app))
    };
    let Some(built) = server.prepare(build_first).map_err(cannot_serve)? else { return Ok(()) };
    let (target, build, app) = built?;
    let manifest = &target.manifest;
    let is_ipv6 = manifest.host.parse::<std::net::Ipv6Addr>().is_ok();
    let host = if is_ipv6 { format!("[{}]", manifest.host) } else { manifest.host.clone() };
    let address = args.options.address(&format!("{host}:{}", manifest.port))?;
    let shared = share(app, manifest.log, Some(Live::default()))?;

    let cannot_watch =
        |error: &dyn std::error::Error| Failure::cannot("watch", &args.path, Status::Failed, error);
    let mut watcher = Watcher::new().map_err(|error| cannot_watch(&error))?;
    watcher.follow(&target).map_err(|error| cannot_watch(&error))?;
    drop(target);
    let mut rebuilder = Rebuilder {
        path: args.path.clone(),
        options: args.options.clone(),
        shared: shared.clone(),
        watcher,
        warnings: build.warnings,
        state: Ok(build.image),
    };
    std::thread::Builder::new()
        .spawn(move || rebuilder.keep_up())
        .map_err(|error| cannot_watch(&error))?;
    listen_and_run(server, &address, shared, || {})
}

struct Rebuilder {
    path: PathBuf,
    options: Options,
    shared: Arc<Shared>,
    watcher: Watcher,
    /// Those of the last good build, which were shown.
    warnings: Vec<Diagnostic>,
    /// What the last build gave: an image, or the errors that were shown.
    state: Result<Image, String>,
}

impl Rebuilder {
    fn keep_up(&mut self) {
        // The first time round catches what changed before the watch began.
        loop {
            let target = input::target(&self.path).map_err(Failure::from);
            let outcome = target.and_then(|target| self.rebuild(&target));
            if let Err(failure) = &outcome {
                self.report(failure);
            }
            if !matches!(outcome, Ok(Next::BuildAgain)) {
                self.shared.live.iter().for_each(|live| live.set_error(self.state.clone().err()));
                self.watcher.wait_for_change();
            }
        }
    }

    fn rebuild(&mut self, target: &Target) -> Outcome<Next> {
        let build = target.check();
        match self.watcher.follow(target) {
            Ok(true) => return Ok(Next::BuildAgain),
            Ok(false) => {}
            Err(error) => terminal::warning(format_args!("cannot watch for changes: {error}")),
        }
        let build = build?;
        if build.warnings != self.warnings {
            terminal::warn(&build.warnings);
            self.warnings = build.warnings;
        }
        if !self.state.as_ref().is_ok_and(|old| old.as_bytes() == build.image.as_bytes()) {
            self.shared.swap(self.options.app(&self.path, &build.image, true)?);
            terminal::status("Reloaded", self.path.display());
            self.state = Ok(build.image);
        }
        Ok(Next::Wait)
    }

    fn report(&mut self, failure: &Failure) {
        let text = failure.plain_text();
        if self.state.as_ref().err() != Some(&text) {
            terminal::say(
                &(failure.styled_text().to_owned()
                    + &render::warning("still serving the last good build")),
            );
            self.state = Err(text);
        }
    }
}

enum Next {
    Wait,
    BuildAgain,
}
