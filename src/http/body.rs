//! Bodies: reading a request's within the limits, and sending a response's.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use hyper::StatusCode;
use hyper::body::{Body, Frame, SizeHint};

/// How long a client may leave a body, or the reading of a response, at a standstill.
pub(super) const STALL_LIMIT: Duration = Duration::from_secs(30);
/// The limit on all request bodies together. It is raised to fit four of the largest allowed size.
const MAX_TOTAL_BYTES: usize = 128 << 20;
/// A body this small does not count towards the total, so large uploads cannot lock it out.
const SMALL_BYTES: usize = 32 << 10;

/// The body of a response from an [`HttpService`](crate::HttpService). It is one piece, in memory.
#[derive(Clone, Debug, Default)]
pub struct ResponseBody(pub(super) Bytes);

impl AsRef<[u8]> for ResponseBody {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let bytes = std::mem::take(&mut self.0);
        Poll::Ready((!bytes.is_empty()).then(|| Ok(Frame::data(bytes))))
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_empty()
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.0.len() as u64)
    }
}

/// The memory of the request bodies that are being received or handled.
#[derive(Default)]
pub(super) struct Bodies(AtomicUsize);

/// One body's part of [`Bodies`], which is given back on drop.
pub(super) struct Share<'a> {
    total: &'a AtomicUsize,
    /// The largest size that one body may have.
    limit: usize,
    bytes: usize,
}

impl Bodies {
    pub fn share(&self, limit: u64) -> Share<'_> {
        Share { total: &self.0, limit: limit.try_into().unwrap_or(usize::MAX), bytes: 0 }
    }
}

impl Share<'_> {
    fn grow_to(&mut self, bytes: usize) -> Result<(), StatusCode> {
        let more = bytes - std::mem::replace(&mut self.bytes, bytes);
        let total = self.total.fetch_add(more, Relaxed) + more;
        let fits = total <= MAX_TOTAL_BYTES.max(self.limit.saturating_mul(4));
        fits.then_some(()).ok_or(StatusCode::SERVICE_UNAVAILABLE)
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        if self.bytes > 0 {
            self.total.fetch_sub(self.bytes, Relaxed);
        }
    }
}

/// Reads a whole body, or gives the status to refuse it with.
pub(super) async fn collect(body: impl Body, share: &mut Share<'_>) -> Result<Bytes, StatusCode> {
    let announced = body.size_hint().lower();
    if announced > share.limit as u64 {
        return Err(StatusCode::PAYLOAD_TOO_LARGE);
    }
    let most = body.size_hint().exact().map_or(share.limit, |exact| exact as usize);
    let (mut body, mut bytes) = (pin!(body), Vec::new());
    while !body.is_end_stream() {
        let next = poll_fn(|context| body.as_mut().poll_frame(context));
        let frame = match tokio::time::timeout(STALL_LIMIT, next).await {
            Ok(Some(Ok(frame))) => frame,
            Ok(None) => break,
            Ok(Some(Err(_))) => return Err(StatusCode::BAD_REQUEST),
            Err(_) => return Err(StatusCode::REQUEST_TIMEOUT),
        };
        let Ok(mut data) = frame.into_data() else { continue };
        let length = bytes.len() + data.remaining();
        if length > share.limit {
            return Err(StatusCode::PAYLOAD_TOO_LARGE);
        }
        // Most bodies come in one piece, which is not copied.
        if bytes.is_empty() && length <= SMALL_BYTES && body.is_end_stream() {
            return Ok(data.copy_to_bytes(length));
        }
        // The buffer grows with what arrives, so announcing a large length reserves no memory.
        if length > bytes.capacity() {
            let capacity = (2 * bytes.capacity()).min(most).max(length);
            if capacity > SMALL_BYTES {
                share.grow_to(capacity)?;
            }
            bytes.reserve_exact(capacity - bytes.len());
        }
        bytes.put(data);
    }
    Ok(bytes.into())
}
