//! Serving routes: the router, the exchange and its natives, the server, and reloading.

mod app;
mod body;
mod connection;
mod cookie;
mod exchange;
mod lanes;
mod log;
mod natives;
mod router;
mod server;
mod service;
mod signals;
mod watch;

pub(crate) use app::{App, Settings};
pub use body::ResponseBody;
pub(crate) use log::Log;
pub(crate) use natives::install;
pub(crate) use server::{Server, Shared};
pub use service::HttpService;
pub(crate) use watch::Watcher;
