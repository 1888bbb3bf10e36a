//! One request as its hooks and its handler see it, the response that they build, and their
//! natives.

mod cookie;
mod fields;
mod headers;
mod multipart;
mod readers;
mod request;
mod response;
mod session;
mod session_natives;
mod state;
mod writers;

pub(super) use headers::header_value;
pub(super) use readers::request_readers;
pub(super) use request::Incoming;
pub(super) use response::{HTML, Outgoing, PLAIN_TEXT};
pub(crate) use session::Secrets;
pub(super) use session::Sessions;
pub(super) use state::{Current, Exchange};

use crate::vm::Natives;

pub(crate) fn install(natives: &mut Natives) {
    readers::install(natives);
    writers::install(natives);
    session_natives::install(natives);
}
