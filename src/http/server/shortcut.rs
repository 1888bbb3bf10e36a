//! Answers plain requests for public files with responses that were written out before.
//!
//! Building and encoding a request and a response costs more than sending a small file does. A
//! connection stays here until its first request of any other kind, which goes to hyper untouched,
//! as do all after it. So hyper alone ever decides where a body ends.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::{Instant, SystemTime};

use hyper::{Method, Response};
use tokio::io::AsyncWrite;

use super::head::is_host;
use super::shared::Shared;
use super::socket::Socket;
use super::watch::{Phase, Watch};
use crate::http::app::{Answer, FileRequest, Rendered};

const MAX_FIELDS: usize = 48;
/// Each of these can change the answer, or what follows on the connection.
const SPECIAL_FIELDS: [&str; 8] = [
    "content-length",
    "expect",
    "if-match",
    "if-range",
    "origin",
    "range",
    "transfer-encoding",
    "upgrade",
];

/// Succeeds when there is a request for hyper. Otherwise the connection is over, and this gives
/// the phase whose time was up, if that is why.
pub(super) async fn serve(
    socket: &mut Socket,
    shared: &Shared,
    watch: &mut Watch,
) -> Result<(), Option<Phase>> {
    // The response that is under way, its `Date` line, and how much is sent.
    let mut sending: Option<(Arc<Rendered>, DateLine, usize)> = None;
    let mut step = |context: &mut Context<'_>, watch: &Watch| loop {
        if let Some((response, date, sent)) = &mut sending {
            ready!(poll_send(
                socket,
                context,
                [&response.head, &date[..], &response.content],
                sent
            ))?;
            sending = None;
        }
        let bytes = ready!(socket.poll_peek(context))?;
        let Some(response) = answer(bytes, shared).filter(|_| !watch.is_ending()) else {
            return Poll::Ready(io::Result::Ok(()));
        };
        socket.drop_peeked();
        watch.activity.is_in_header.store(false, Relaxed);
        watch.activity.note_request();
        sending = Some((response.log(shared), date_line(), 0));
    };
    poll_fn(|context| match step(context, watch) {
        Poll::Ready(outcome) => Poll::Ready(outcome.map_err(|_| None)),
        Poll::Pending => watch.poll(context).map(|phase| Err(Some(phase))),
    })
    .await
}

struct Found {
    response: Arc<Rendered>,
    /// Only if the log is on.
    receipt: Option<(hyper::Uri, Instant)>,
}

impl Found {
    fn log(self, shared: &Shared) -> Arc<Rendered> {
        if let Some((uri, start)) = self.receipt {
            let mut answer = Answer::from(Response::default());
            *answer.response.status_mut() = self.response.status;
            shared.log.request(&Method::GET, &uri, &answer, start.elapsed());
        }
        self.response
    }
}

fn answer(bytes: &[u8], shared: &Shared) -> Option<Found> {
    let app = shared.app();
    let start = shared.log.is_on().then(Instant::now);
    let request = (app.has_files() && shared.live.is_none()).then(|| parse(bytes)).flatten()?;
    let receipt = start.and_then(|start| Some((request.path.parse().ok()?, start)));
    Some(Found { response: app.rendered(&request)?, receipt })
}

/// The bytes must be one whole request and no more.
fn parse(bytes: &[u8]) -> Option<FileRequest<'_>> {
    let mut fields = [httparse::EMPTY_HEADER; MAX_FIELDS];
    let mut head = httparse::Request::new(&mut fields);
    let is_whole = head.parse(bytes) == Ok(httparse::Status::Complete(bytes.len()));
    let target =
        head.path.filter(|_| is_whole && head.method == Some("GET") && head.version == Some(1))?;
    let is_usual = target.starts_with('/')
        && target.bytes().all(|it| it.is_ascii_alphanumeric() || b"/-._~%?=&".contains(&it));
    let (mut host, mut accept_encoding, mut if_none_match) = (None, None, None);
    for field in head.headers.iter() {
        let is = |name: &str| field.name.eq_ignore_ascii_case(name);
        let slot = match () {
            _ if is("host") => &mut host,
            _ if is("accept-encoding") => &mut accept_encoding,
            _ if is("if-none-match") => &mut if_none_match,
            _ if is("connection") && !field.value.eq_ignore_ascii_case(b"keep-alive") => {
                return None;
            }
            _ if SPECIAL_FIELDS.into_iter().any(is) => return None,
            _ => continue,
        };
        let value = str::from_utf8(field.value).ok().filter(|value| value.is_ascii())?;
        slot.replace(value).is_none().then_some(())?;
    }
    let path = target.split_once('?').map_or(target, |(path, _)| path);
    (is_usual && is_host(host?.as_bytes())).then_some(FileRequest {
        path,
        accept_encoding,
        if_none_match,
    })
}

fn poll_send(
    socket: &mut Socket,
    context: &mut Context<'_>,
    parts: [&[u8]; 3],
    sent: &mut usize,
) -> Poll<io::Result<()>> {
    loop {
        let mut slices = parts.map(IoSlice::new);
        let mut rest = &mut slices[..];
        IoSlice::advance_slices(&mut rest, *sent);
        if rest.is_empty() {
            return Poll::Ready(Ok(()));
        }
        match ready!(Pin::new(&mut *socket).poll_write_vectored(context, rest))? {
            0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
            count => *sent += count,
        }
    }
}

/// With the blank line that ends a head.
type DateLine = [u8; "date: Thu, 01 Jan 1970 00:00:00 GMT\r\n\r\n".len()];

fn date_line() -> DateLine {
    thread_local!(static LAST: RefCell<Option<(u64, DateLine)>> = const { RefCell::new(None) });
    let now = SystemTime::now().max(SystemTime::UNIX_EPOCH);
    let second = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    LAST.with_borrow_mut(|last| {
        last.take_if(|(then, _)| *then != second);
        let line = || format!("date: {}\r\n\r\n", httpdate::fmt_http_date(now)).into_bytes();
        last.get_or_insert_with(|| (second, line().try_into().expect("a date has one length"))).1
    })
}
