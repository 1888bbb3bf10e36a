//! One client's connection, and the watch that closes it when the client goes quiet.
//!
//! A single timer for each connection covers a first request that never comes, a header that
//! never ends, an idle keep-alive and a response that is never read, on both HTTP versions.

use std::convert::Infallible;
use std::future::ready;
use std::io::{self, IoSlice, Write as _};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::Either;
use hyper::body::{Body, Incoming};
use hyper::header::{CONNECTION, HeaderValue};
use hyper::service::service_fn;
use hyper::{Response, Version};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::Shared;
use super::answer::Answer;
use super::body::{ResponseBody, STALL_LIMIT};

/// How long a client has to send a whole header.
const HEADER_LIMIT: Duration = Duration::from_secs(10);
/// At shutdown, a connection that has been this quiet counts as idle.
const SHUTDOWN_QUIET: Duration = Duration::from_millis(100);
/// How long the rest of a refused body is read and thrown away.
const LINGER: Duration = Duration::from_secs(5);
/// Writes this short are HTTP/2's own chatter, with which a client could stay for ever.
const CONTROL_FRAME_BYTES: usize = 17;
const SMALL_WRITE_BYTES: usize = 512;

type Delivery = Result<Response<ResponseBody>, Infallible>;

#[derive(Clone, Copy)]
struct Asked {
    is_http1: bool,
    has_body: bool,
}

struct Activity {
    /// Set by each sign of life, and cleared by the watch.
    stirred: AtomicBool,
    requests: AtomicUsize,
    write_blocked: AtomicBool,
    /// Bytes of responses that are not written yet. On HTTP/2 they can wait with no write blocked.
    owed: AtomicUsize,
    body_unread: AtomicBool,
}

impl Activity {
    fn touch(&self) {
        self.stirred.store(true, Relaxed);
    }

    fn deliver(&self, mut answer: Answer, asked: Asked) -> Delivery {
        if asked.is_http1 && asked.has_body && answer.is_refusal {
            // The next request would start somewhere in the unread body.
            self.body_unread.store(true, Relaxed);
            answer.response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        // With room for the framing, which counts as written too.
        let length = answer.response.body().as_ref().len();
        if !asked.is_http1 {
            self.owed.fetch_add(length + length / 256, Relaxed);
            // Its frames may be too short to count as a sign of life.
            self.touch();
        }
        Ok(answer.response)
    }

    fn is_sending(&self) -> bool {
        self.write_blocked.load(Relaxed) || self.owed.load(Relaxed) > 0
    }

    /// Returns once nothing is under way and nothing has happened for `patience`.
    async fn silence(&self, patience: Duration) {
        let mut last = Instant::now();
        loop {
            // Looking now and then spares each request a reading of the clock.
            sleep(patience / 10).await;
            if self.stirred.swap(false, Relaxed) || self.requests.load(Relaxed) > 0 {
                last = Instant::now();
            } else if last.elapsed() >= if self.is_sending() { STALL_LIMIT } else { patience } {
                return;
            }
        }
    }
}

/// Counts a request for as long as it is under way, however it ends.
struct Underway(Arc<Activity>);

impl Underway {
    fn deliver(self, answer: Answer, asked: Asked) -> Delivery {
        self.0.deliver(answer, asked)
    }
}

impl Drop for Underway {
    fn drop(&mut self) {
        self.0.touch();
        self.0.requests.fetch_sub(1, Relaxed);
    }
}

/// Serves a connection until it ends, goes silent, or is idle after `stopping` changes.
pub(super) async fn serve(stream: TcpStream, shared: Arc<Shared>, stopping: watch::Receiver<()>) {
    let _ = stream.set_nodelay(true);
    // Otherwise a slow reader must drain megabytes before a write shows that it is still there.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream).set_tcp_notsent_lowat(128 << 10);
    let activity = Arc::new(Activity {
        stirred: false.into(),
        requests: 0.into(),
        write_blocked: false.into(),
        owed: 0.into(),
        body_unread: false.into(),
    });
    let service = service_fn(|request: hyper::Request<Incoming>| {
        let asked = Asked {
            is_http1: request.version() < Version::HTTP_2,
            has_body: !request.body().is_end_stream(),
        };
        match shared.respond(request) {
            Ok(answer) => Either::Left(ready(activity.deliver(answer, asked))),
            Err(answer) => {
                activity.requests.fetch_add(1, Relaxed);
                let underway = Underway(activity.clone());
                Either::Right(answer.map(move |answer| underway.deliver(answer, asked)))
            }
        }
    });
    let mut builder = auto::Builder::new(TokioExecutor::new());
    // A client may close its side after the request, as `nc` does, and still want the answer.
    builder.http1().half_close(true);
    let socket = Socket { stream: Some(stream), activity: activity.clone() };
    let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service));
    // In a task of its own, so that its timers are not polled again on every request.
    let (watched, mut signal) = (activity.clone(), stopping.clone());
    let mut watchdog = tokio::spawn(async move {
        tokio::select! {
            () = watched.silence(HEADER_LIMIT) => {}
            _ = signal.changed() => {}
        }
    });
    tokio::select! {
        biased;
        _ = &mut connection => return watchdog.abort(),
        _ = &mut watchdog => {}
    }
    connection.as_mut().graceful_shutdown();
    tokio::select! {
        _ = connection => {}
        () = activity.silence(SHUTDOWN_QUIET) => {}
    }
}

/// A stream that reports the progress of its writes.
struct Socket {
    /// Taken only on drop.
    stream: Option<TcpStream>,
    activity: Arc<Activity>,
}

impl Socket {
    fn stream(&mut self) -> Pin<&mut TcpStream> {
        Pin::new(self.stream.as_mut().expect("it is there until the drop"))
    }

    fn note(&self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        self.activity.write_blocked.store(written.is_pending(), Relaxed);
        if let Poll::Ready(Ok(bytes)) = written {
            // One thread does all of a connection's work.
            self.activity
                .owed
                .store(self.activity.owed.load(Relaxed).saturating_sub(bytes), Relaxed);
            if bytes > CONTROL_FRAME_BYTES {
                self.activity.touch();
            }
        }
        written
    }
}

impl Drop for Socket {
    /// Closing with unread bytes resets the connection, and the client would never see its 413.
    fn drop(&mut self) {
        if let Some(mut stream) =
            self.stream.take().filter(|_| self.activity.body_unread.load(Relaxed))
        {
            tokio::spawn(async move {
                timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await
            });
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.stream().poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let mut small = [0; SMALL_WRITE_BYTES];
        let written = match parts.iter().map(|part| part.len()).sum() {
            // The system sends one small piece faster than it gathers two.
            length @ ..=SMALL_WRITE_BYTES => {
                let _ = (&mut small[..]).write_vectored(parts);
                self.stream().poll_write(context, &small[..length])
            }
            _ => self.stream().poll_write_vectored(context, parts),
        };
        self.note(written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream().poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream().poll_shutdown(context)
    }
}
