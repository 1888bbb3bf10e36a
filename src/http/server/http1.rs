//! HTTP/1.1, through hyper.

use std::convert::Infallible;
use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use hyper::Response;
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;

use super::shared::Shared;
use super::socket::Socket;
use super::timeouts::{Activity, Phase, Timeouts, Underway};
use crate::http::app::{Answer, DetachOnDrop};
use crate::http::body::ResponseBody;

#[allow(clippy::large_enum_variant, reason = "nearly every delivery is the large one")]
enum Delivery {
    Now(Option<Response<ResponseBody>>),
    Later(DetachOnDrop<Answer>, Underway),
}

impl Future for Delivery {
    type Output = Result<Response<ResponseBody>, Infallible>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Poll::Ready(Ok(match &mut *self {
            Delivery::Now(response) => response.take().unwrap_or_default(),
            Delivery::Later(answer, underway) => {
                deliver(ready!(Pin::new(answer).poll(context)), &underway.activity)
            }
        }))
    }
}

#[inline]
fn deliver(mut answer: Answer, activity: &Activity) -> Response<ResponseBody> {
    if answer.request_bytes.is_none() {
        // The next request would start somewhere in the unread body.
        activity.is_body_unread.store(true, Relaxed);
        answer.response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    answer.response
}

/// Gives the phase whose time was up, if that is how the connection ended.
pub(super) async fn serve(
    socket: Socket,
    shared: &Arc<Shared>,
    client: IpAddr,
    timeouts: &mut Timeouts,
) -> Option<Phase> {
    let activity = timeouts.activity.clone();
    let service = service_fn(|request| {
        activity.is_in_header.store(false, Relaxed);
        activity.note_request();
        match shared.respond(request, client) {
            Ok(answer) => Delivery::Now(Some(deliver(answer, &activity))),
            Err(answer) => Delivery::Later(answer, activity.underway(None)),
        }
    });
    // A client may close its side after the request, as `nc` does, and still want the answer.
    let mut connection =
        Builder::new().half_close(true).serve_connection(TokioIo::new(socket), service);
    let mut is_ending = false;
    let ending = poll_fn(|context| {
        let mut connection = Pin::new(&mut connection);
        // A request that is already here is read first.
        let mut outcome = connection.as_mut().poll(context);
        if outcome.is_pending() && !is_ending && timeouts.is_ending() {
            is_ending = true;
            connection.as_mut().graceful_shutdown();
            outcome = connection.poll(context);
        }
        match outcome {
            Poll::Ready(outcome) => Poll::Ready(Ok(outcome)),
            Poll::Pending => timeouts.poll(context).map(Err),
        }
    });
    let ending = ending.await;
    if let Ok(Err(error)) = &ending
        && error.is_parse()
    {
        activity.is_body_unread.store(true, Relaxed);
        let status = match error.is_parse_too_large() {
            true if error.to_string().contains("URI") => 414,
            true => 431,
            false => 400,
        };
        shared.log.refusal(client, status, error);
    }
    ending.err()
}
