//! What our own connections run on, whether they are the server's, a database's or `fetch`'s.

pub(crate) mod reactor;
#[cfg(any(feature = "fetch", feature = "postgres"))]
pub(crate) mod tls;
