//! Serving routes, from the socket to the handler and back. Each module below uses only those that
//! are declared before it.

mod body;
mod output;
mod per_thread;

mod exchange;

mod app;

mod export;
#[cfg(feature = "fetch")]
pub(crate) mod fetch;
pub(crate) mod message;
mod reload;
mod service;

mod server;

pub(crate) use app::{App, Settings};
pub use body::ResponseBody;
pub(crate) use exchange::{Secrets, install};
pub(crate) use export::{ExportError, export, left_out_of_export};
pub(crate) use reload::{Live, Watcher};
pub(crate) use server::{Hangup, HeldSignals, Log, Server, Shared};
pub use service::HttpService;
