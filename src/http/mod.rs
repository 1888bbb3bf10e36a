//! Serving routes: the router, the exchange and its natives, the server, reloading and export.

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
mod router;
mod server;
mod service;
mod signals;
mod watch;

pub(crate) use app::{App, Settings};
pub use body::ResponseBody;
pub(crate) use export::{ExportError, export};
pub(crate) use live::Live;
pub(crate) use log::Log;
pub(crate) use natives::install;
pub(crate) use server::{Server, Shared};
pub use service::HttpService;
pub(crate) use watch::Watcher;
