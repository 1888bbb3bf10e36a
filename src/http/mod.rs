//! Serving routes: the router, the exchange and its natives, the server, reloading and export.

mod answer;
mod app;
mod body;
mod connection;
mod cookie;
mod exchange;
mod export;
mod lanes;
mod live;
mod log;
mod natives;
mod outlet;
mod per_thread;
mod router;
mod server;
mod service;
mod shared;
mod signals;
mod watch;
mod workers;

pub(crate) use app::{App, Settings};
pub use body::ResponseBody;
pub(crate) use export::{ExportError, export};
pub(crate) use live::Live;
pub(crate) use log::Log;
pub(crate) use natives::install;
pub(crate) use server::Server;
pub use service::HttpService;
pub(crate) use shared::Shared;
pub(crate) use watch::Watcher;
