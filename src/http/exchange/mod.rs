//! One request as its hooks and its handler see it, the response that they build, and their natives.

mod cookie;
mod fields;
mod headers;
mod multipart;
mod readers;
mod request;
mod response;
mod session;
mod writers;

use std::collections::BTreeMap;

pub(super) use headers::header_value;
pub(super) use readers::request_readers;
pub(super) use request::Incoming;
pub(super) use response::{HTML, Outgoing, PLAIN_TEXT};
pub(crate) use session::Secrets;
pub(super) use session::Sessions;

use crate::failure::FailureKind;
use crate::value::{Str, Value};
use crate::vm::{Call, NativeError, Natives};

/// The VM's state while it handles a request, and `None` between requests.
pub(super) type Current = Option<Box<Exchange>>;

/// It passes from VM to VM, so the values in it are published.
pub(super) struct Exchange {
    pub request: Incoming,
    pub response: Outgoing,
    /// What `http.keep` was given, and the memory that each takes.
    kept: BTreeMap<Str, (Value, usize)>,
    /// Opened when a native first needs it.
    pub session: Option<Box<session::Session>>,
    /// The memory of the headers and of what is kept.
    held_bytes: usize,
    /// Set by `http.abort`.
    pub is_aborted: bool,
}

impl Exchange {
    #[inline]
    pub fn new(request: Incoming) -> Box<Exchange> {
        let (response, kept) = (Outgoing::default(), BTreeMap::new());
        Box::new(Exchange {
            request,
            response,
            kept,
            session: None,
            held_bytes: 0,
            is_aborted: false,
        })
    }

    /// The memory that earlier runs have left in it.
    pub fn carried_bytes(&self) -> usize {
        self.held_bytes + self.response.body.as_ref().map_or(0, |(bytes, _)| bytes.len())
    }
}

pub(crate) fn install(natives: &mut Natives) {
    readers::install(natives);
    writers::install(natives);
    session::install(natives);
}

#[inline]
fn exchange<'c>(call: &'c mut Call<'_>) -> Result<&'c mut Exchange, NativeError> {
    const NO_REQUEST: &str = "there is no request: this native works only in a route's handler";
    let missing = || NativeError::from(NO_REQUEST).with_kind(FailureKind::Failed);
    call.find_state::<Current>().and_then(Option::as_deref_mut).ok_or_else(missing)
}

/// Asks for memory that lasts as long as the exchange.
fn hold(call: &mut Call<'_>, bytes: usize) -> Result<(), NativeError> {
    call.pin(bytes)?;
    exchange(call).map(|exchange| exchange.held_bytes += bytes)
}
