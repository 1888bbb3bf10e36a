//! What all our TLS clients share.

use std::sync::Arc;

use rustls::crypto::{CryptoProvider, ring};

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but the other provider is a far larger C build"
)]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}
