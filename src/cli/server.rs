//! Starts a server: its flags, and the serving that `flint run` does for a program with routes.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::failure::{Failure, Outcome, Status};
use super::input::{self, SourceArgs};
use super::limits::{LimitArgs, OrNone, timeout};
use super::{natives, terminal};
use crate::diagnostic::{printable, quote};
use crate::http::{App, Hangup, HeldSignals, Live, Log, Server, Shared};
use crate::image::Image;
use crate::project::LogLevel;

const PRODUCTION_ADDRESS: &str = "0.0.0.0:3000";

#[derive(clap::Args, Clone, Default, PartialEq)]
#[group(id = "serve_options")]
pub(super) struct Options {
    /// Where to listen; port 0 picks a free one [default: FLINT_ADDR, then 0.0.0.0:3000, or
    /// the manifest's for `flint serve`]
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
    pub fn app(&self, path: &Path, image: &Image, is_development: bool) -> Outcome<App> {
        let mut settings = self.limits.for_requests(image, is_development)?;
        settings.idle = self.idle.map_or(settings.idle, OrNone::or_for_ever);
        settings.grace = self.grace.map_or(settings.grace, OrNone::or_for_ever);
        Ok(App::new(image, &self.limits.natives(path, natives::database_of(image)?)?, settings))
    }

    /// The address from `--addr` or the environment, or else `fallback`.
    pub fn address(&self, fallback: &str) -> Outcome<String> {
        let mut chosen = self.addr.clone();
        for name in ["FLINT_ADDR", "ASMB_ADDR"] {
            if chosen.is_none() {
                chosen = input::variable(name, address)?;
            }
        }
        Ok(chosen.unwrap_or_else(|| fallback.into()))
    }
}

pub(super) fn cannot_serve(error: io::Error) -> Failure {
    Failure::new(Status::Failed, format_args!("cannot serve: {error}"))
}

pub(super) fn share(app: App, level: LogLevel, live: Option<Live>) -> Outcome<Arc<Shared>> {
    let level = input::variable("FLINT_LOG", str::parse)?.unwrap_or(level);
    Ok(Shared::new(app, Log::new(level, io::stderr()).map_err(cannot_serve)?, live).into())
}

pub(super) fn listen_and_run(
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

/// Serves what is at `path`, and loads it again on SIGHUP. If `initial` holds the image already,
/// the first load is skipped.
pub(super) fn production(
    path: &Path,
    sources: SourceArgs,
    initial: Option<Image>,
    options: &Options,
    held: HeldSignals,
) -> Outcome {
    let mut server = Server::new(Hangup::Reloads).map_err(cannot_serve)?;
    drop(held);
    let (path, own_options) = (path.to_owned(), options.clone());
    let load =
        move |initial: Option<Image>| match initial.map_or_else(|| sources.snapshot(&path), Ok)? {
            image if image.has_routes() => own_options.app(&path, &image, false),
            _ => Err(Failure::cannot("serve", &path, Status::Refused, "it has no routes")),
        };
    let load_first = load.clone();
    let Some(app) = server.prepare(move || load_first(initial)).map_err(cannot_serve)? else {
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
