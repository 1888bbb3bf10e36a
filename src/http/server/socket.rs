//! A client's socket, which reports its reads and writes to the connection's timeouts.

use std::io::{self, IoSlice, Write as _};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::timeouts::Activity;

/// What an HTTP/2 client starts with.
const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
/// How long the rest of a refused request is read and thrown away.
const LINGER: Duration = Duration::from_secs(5);
const PEEKED_BYTES: usize = 4096;
const SMALL_WRITE_BYTES: usize = 512;

pub(super) struct Socket {
    /// Taken only on drop.
    stream: Option<TcpStream>,
    activity: Arc<Activity>,
    /// What was read to tell the kind of request, and is yet to be handed on.
    start: Vec<u8>,
    /// Only for HTTP/2.
    frames: Option<Frames>,
}

/// Follows HTTP/2's frames just far enough to know whether a request's header is incomplete.
#[derive(Default)]
struct Frames {
    head: Vec<u8>,
    /// How much of the current frame's payload is still to come.
    payload_left: usize,
    ends_header: bool,
    is_in_header: bool,
}

impl Frames {
    fn follow(&mut self, mut bytes: &[u8]) {
        const HEAD_BYTES: usize = 9;
        const HEADERS: u8 = 1;
        const CONTINUATION: u8 = 9;
        const END_HEADERS: u8 = 4;
        while !bytes.is_empty() {
            let wanted = if self.payload_left > 0 {
                self.payload_left
            } else {
                HEAD_BYTES - self.head.len()
            };
            let taken = bytes.split_off(..wanted.min(bytes.len())).unwrap_or_default();
            if self.payload_left > 0 {
                self.payload_left -= taken.len();
            } else {
                self.head.extend_from_slice(taken);
            }
            if let [high, middle, low, kind, flags, _, _, _, _] = self.head[..] {
                self.payload_left = u32::from_be_bytes([0, high, middle, low]) as usize;
                self.is_in_header = matches!(kind, HEADERS | CONTINUATION);
                self.ends_header = flags & END_HEADERS != 0;
                self.head.clear();
            }
            self.is_in_header &= self.payload_left > 0 || !self.ends_header;
        }
    }
}

impl Socket {
    pub fn new(stream: TcpStream, activity: Arc<Activity>) -> Socket {
        let _ = stream.set_nodelay(true);
        // A completed write is our only sign that a client is still reading. Without this limit on
        // the kernel's buffer, a slow client would have to read megabytes before the next one.
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&stream).set_tcp_notsent_lowat(128 << 10);
        Socket { stream: Some(stream), activity, start: Vec::new(), frames: None }
    }

    fn stream(&mut self) -> Pin<&mut TcpStream> {
        Pin::new(self.stream.as_mut().expect("it is there until the drop"))
    }

    /// Reads until it is clear whether the client speaks HTTP/2.
    pub fn poll_is_http2(&mut self, context: &mut Context<'_>) -> Poll<io::Result<bool>> {
        while PREFACE.starts_with(&self.start) && self.start.len() < PREFACE.len() {
            ready!(self.poll_more(context))?;
        }
        if self.start.starts_with(PREFACE) {
            self.frames = Some(Frames { payload_left: PREFACE.len(), ..Frames::default() });
        }
        Poll::Ready(Ok(self.frames.is_some()))
    }

    /// What has arrived and is not yet handed on, once there is any.
    pub fn poll_peek(&mut self, context: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
        if self.start.is_empty() {
            ready!(self.poll_more(context))?;
        }
        Poll::Ready(Ok(&self.start))
    }

    pub fn drop_peeked(&mut self) {
        self.start.clear();
    }

    fn poll_more(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut bytes = [MaybeUninit::uninit(); PEEKED_BYTES];
        let mut buffer = ReadBuf::uninit(&mut bytes);
        ready!(self.stream().poll_read(context, &mut buffer))?;
        if buffer.filled().is_empty() {
            return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()));
        }
        self.start.extend_from_slice(buffer.filled());
        self.activity.is_in_header.store(true, Relaxed);
        Poll::Ready(Ok(()))
    }

    /// Writes with `sendmsg`, which is quicker than `writev` since it skips the kernel's file
    /// layer.
    fn poll_gather(
        &mut self,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let stream = self.stream().get_mut();
        loop {
            ready!(stream.poll_write_ready(context))?;
            let send = || socket2::SockRef::from(&*stream).send_vectored(parts);
            match stream.try_io(Interest::WRITABLE, send) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                sent => return Poll::Ready(sent),
            }
        }
    }

    fn note(&self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        self.activity.is_write_blocked.store(written.is_pending(), Relaxed);
        if written.is_ready() {
            self.activity.has_written.store(true, Relaxed);
        }
        written
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let Some(mut stream) = self.stream.take() else { return };
        if self.activity.is_write_blocked.load(Relaxed) {
            // The client has stopped reading. Reset the connection, or the kernel would keep trying
            // to deliver the rest for minutes.
            let _ = socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO));
        } else if self.activity.is_body_unread.load(Relaxed) {
            // Closing with unread bytes resets the connection, and the client would never see its
            // 413. So the rest of the request is read and thrown away first.
            let _ = socket2::SockRef::from(&stream).shutdown(std::net::Shutdown::Write);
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
        let before = buffer.filled().len();
        if self.start.is_empty() {
            ready!(self.stream().poll_read(context, buffer))?;
        } else {
            let length = self.start.len().min(buffer.remaining());
            buffer.put_slice(&self.start[..length]);
            self.start = self.start.split_off(length);
        }
        let Socket { frames, activity, .. } = &mut *self;
        let read = &buffer.filled()[before..];
        if let Some(frames) = frames {
            frames.follow(read);
            activity.is_in_header.store(frames.is_in_header, Relaxed);
        // Some clients send a line break after a body, which starts no request.
        } else if !activity.is_busy() && !read.trim_ascii_start().is_empty() {
            activity.is_in_header.store(true, Relaxed);
        }
        Poll::Ready(Ok(()))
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
            _ => self.poll_gather(context, parts),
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
