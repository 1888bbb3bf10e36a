//! The server, as the real binary on loopback sockets.

pub mod client;
pub mod conformance;
pub mod server;

mod address;
mod bodies;
mod connections;
mod cookies;
mod failures;
mod fetch;
mod hooks;
mod http2;
mod isolation;
mod logs;
mod mounted;
mod origins;
mod public;
mod reload;
mod requests;
mod responses;
mod routing;
mod scheduling;
mod sessions;
mod shutdown;
#[cfg(target_os = "linux")]
mod terminal;
mod uploads;
mod watcher;
