//! Bodies: reading a request's within the limits, and sending a response's.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use hyper::StatusCode;
use hyper::body::{Body, Frame, SizeHint};

/// How long a client may leave a body, or the reading of a response, at a standstill.
pub(super) const STALL_LIMIT: Duration = Duration::from_secs(30);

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

/// Reads a whole body, or gives the status to refuse it with.
pub(super) async fn collect(body: impl Body, limit: u64) -> Result<Bytes, StatusCode> {
    if body.size_hint().lower() > limit {
        return Err(StatusCode::PAYLOAD_TOO_LARGE);
    }
    let mut body = pin!(body);
    // Most bodies come in one piece, which is not copied. A longer one grows with what arrives,
    // whatever length the client announced.
    let mut bytes = Vec::new();
    while !body.is_end_stream() {
        let next = poll_fn(|context| body.as_mut().poll_frame(context));
        let frame = match tokio::time::timeout(STALL_LIMIT, next).await {
            Ok(Some(Ok(frame))) => frame,
            Ok(None) => break,
            Ok(Some(Err(_))) => return Err(StatusCode::BAD_REQUEST),
            Err(_) => return Err(StatusCode::REQUEST_TIMEOUT),
        };
        if let Ok(mut data) = frame.into_data() {
            if (bytes.len() + data.remaining()) as u64 > limit {
                return Err(StatusCode::PAYLOAD_TOO_LARGE);
            }
            if bytes.is_empty() && body.is_end_stream() {
                return Ok(data.copy_to_bytes(data.remaining()));
            }
            bytes.put(data);
        }
    }
    Ok(bytes.into())
}
