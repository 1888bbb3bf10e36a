//! A request and its response, as the state of the VM that handles them.

use super::request::Incoming;
use super::response::Outgoing;
use super::session::Session;
use crate::isa::failure::FailureKind;
use crate::value::{Str, Value};
use crate::vm::{Call, NativeError};
use std::collections::BTreeMap;

/// The VM's state while it handles a request, and `None` between requests.
pub(in crate::http) type Current = Option<Box<Exchange>>;

/// It passes from VM to VM, so the values in it are published.
pub(in crate::http) struct Exchange {
    pub request: Incoming,
    pub response: Outgoing,
    /// What `http.keep` was given, and the memory that each takes.
    pub(super) kept: BTreeMap<Str, (Value, usize)>,
    /// Opened when a native first needs it.
    pub session: Option<Box<Session>>,
    /// The memory of the headers and of what is kept.
    pub(super) held_bytes: usize,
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

#[inline]
pub(super) fn exchange<'c>(call: &'c mut Call<'_>) -> Result<&'c mut Exchange, NativeError> {
    const NO_REQUEST: &str = "there is no request: this native works only in a route's handler";
    let missing = || NativeError::from(NO_REQUEST).with_kind(FailureKind::Failed);
    call.find_state::<Current>().and_then(Option::as_deref_mut).ok_or_else(missing)
}

/// Asks for memory that lasts as long as the exchange.
pub(super) fn hold(call: &mut Call<'_>, bytes: usize) -> Result<(), NativeError> {
    call.pin(bytes)?;
    exchange(call).map(|exchange| exchange.held_bytes += bytes)
}
