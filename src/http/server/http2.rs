//! HTTP/2, through the `h2` crate itself: hyper can send no `100 Continue` here, and cannot tell
//! when a client has stopped reading one stream.

use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use h2::server::{Builder, SendResponse};
use h2::{Reason, RecvStream};
use hyper::body::{Body, Frame, SizeHint};
use hyper::header::{CONNECTION, CONTENT_LENGTH, DATE, EXPECT, TE, UPGRADE};
use hyper::{Method, Request, Response, StatusCode};
use tokio::time::timeout;

use super::shared::Shared;
use super::socket::Socket;
use super::timeouts::{Phase, Timeouts, Underway};
use crate::http::body::{ResponseBody, STALL_LIMIT};

const WINDOW_BYTES: u32 = 1 << 20;
const MAX_STREAMS: u32 = 200;
/// Far above our own limit, so that it is we who refuse a header, and log that.
const MAX_HEADER_LIST_BYTES: u32 = 512 << 10;
/// How long we try to send `GOAWAY` on a connection that has timed out.
const GOAWAY_TIMEOUT: Duration = Duration::from_millis(100);

/// Gives the phase whose time was up, if that is how the connection ended.
pub(super) async fn serve(
    socket: Socket,
    shared: &Arc<Shared>,
    client: IpAddr,
    timeouts: &mut Timeouts,
) -> Option<Phase> {
    let mut builder = Builder::new();
    builder.initial_window_size(WINDOW_BYTES).initial_connection_window_size(WINDOW_BYTES);
    builder.max_concurrent_streams(MAX_STREAMS).max_header_list_size(MAX_HEADER_LIST_BYTES);
    let mut handshake = pin!(builder.handshake::<_, Bytes>(socket));
    let shaken = poll_fn(|context| match handshake.as_mut().poll(context) {
        Poll::Ready(connection) => Poll::Ready(connection.ok()),
        Poll::Pending => timeouts.poll(context).map(|_| None),
    });
    let (mut connection, mut is_ending) = (shaken.await?, false);
    let ending = poll_fn(|context| {
        loop {
            match connection.poll_accept(context) {
                Poll::Ready(Some(Ok((request, reply)))) => {
                    let underway = timeouts.activity.underway(Some(context.waker().clone()));
                    tokio::spawn(serve_stream(request, reply, shared.clone(), client, underway));
                }
                Poll::Ready(Some(Err(error))) if error.is_library() => {
                    shared.log.refusal(client, 400, &error);
                    return Poll::Ready(None);
                }
                Poll::Ready(Some(Err(_)) | None) => return Poll::Ready(None),
                Poll::Pending if !is_ending && timeouts.is_ending() => {
                    is_ending = true;
                    connection.graceful_shutdown();
                }
                Poll::Pending => return timeouts.poll(context).map(Some),
            }
        }
    });
    let phase = ending.await?;
    connection.abrupt_shutdown(Reason::NO_ERROR);
    let _ = timeout(GOAWAY_TIMEOUT, poll_fn(|context| connection.poll_closed(context))).await;
    Some(phase)
}

async fn serve_stream(
    request: Request<RecvStream>,
    mut reply: SendResponse<Bytes>,
    shared: Arc<Shared>,
    client: IpAddr,
    underway: Underway,
) {
    let headers = request.headers();
    let mut asks_first =
        headers.get(EXPECT).is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(b"100-continue"));
    let length = headers.get(CONTENT_LENGTH).and_then(|it| it.to_str().ok()?.parse().ok());
    let is_head = request.method() == Method::HEAD;
    let answer = match shared.respond(request.map(|stream| Received { stream, length }), client) {
        Ok(answer) => answer,
        Err(mut answer) => {
            let waited = poll_fn(|context| {
                let polled = Pin::new(&mut answer).poll(context);
                if polled.is_pending() && std::mem::take(&mut asks_first) {
                    let mut go_on = Response::new(());
                    *go_on.status_mut() = StatusCode::CONTINUE;
                    let _ = reply.send_informational(go_on);
                }
                polled
            });
            waited.await
        }
    };
    let has_stalled =
        answer.request_bytes.is_none() && answer.response.status() == StatusCode::REQUEST_TIMEOUT;
    let sent = send(answer.response, reply, is_head).await;
    if has_stalled || sent.is_ok_and(|is_whole| !is_whole) {
        underway.activity.is_ending.store(true, Relaxed);
    }
}

/// Returns whether the client took all of it without a standstill.
async fn send(
    response: Response<ResponseBody>,
    mut reply: SendResponse<Bytes>,
    is_head: bool,
) -> Result<bool, h2::Error> {
    let (mut head, ResponseBody(mut content)) = response.into_parts();
    // These are about an HTTP/1.1 connection, and RFC 9113 forbids them.
    for name in
        [CONNECTION.as_str(), TE.as_str(), UPGRADE.as_str(), "keep-alive", "proxy-connection"]
    {
        head.headers.remove(name);
    }
    if !head.headers.contains_key(DATE) {
        head.headers
            .extend(httpdate::fmt_http_date(SystemTime::now()).parse().map(|it| (DATE, it)));
    }
    if !is_head && !matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
        head.headers.insert(CONTENT_LENGTH, content.len().into());
    }
    let mut stream = reply.send_response(Response::from_parts(head, ()), content.is_empty())?;
    while !content.is_empty() {
        stream.reserve_capacity(content.len());
        if stream.capacity() == 0 {
            match timeout(STALL_LIMIT, poll_fn(|context| stream.poll_capacity(context))).await {
                Ok(granted) => drop(granted.unwrap_or(Err(Reason::CANCEL.into()))?),
                Err(_) => return Ok(false),
            }
        }
        let piece = content.split_to(stream.capacity().min(content.len()));
        stream.send_data(piece, content.is_empty())?;
    }
    Ok(true)
}

struct Received {
    stream: RecvStream,
    /// The `Content-Length`, which `h2` enforces.
    length: Option<u64>,
}

impl Body for Received {
    type Data = Bytes;
    type Error = h2::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, h2::Error>>> {
        let Some(data) = ready!(self.stream.poll_data(context)).transpose()? else {
            return Poll::Ready(None);
        };
        // This fails only if the stream is closed, and then needs no more room.
        let _ = self.stream.flow_control().release_capacity(data.len());
        Poll::Ready(Some(Ok(Frame::data(data))))
    }

    fn is_end_stream(&self) -> bool {
        self.stream.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.length.map_or_else(SizeHint::new, SizeHint::with_exact)
    }
}
