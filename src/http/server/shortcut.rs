//! Answers plain requests for public files with responses that were written out before.
//!
//! Building and encoding a request and a response costs more than sending a small file does. A
//! connection stays here until its first request of any other kind, which goes to hyper untouched,
//! as do all after it. So hyper alone ever decides where a body ends.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::{Instant, SystemTime};

use hyper::{Method, Response};
use tokio::io::AsyncWrite;

use super::head::is_host;
use super::log::Log;
use super::shared::Shared;
use super::socket::Socket;
use super::timeouts::{Phase, Timeouts};
use crate::http::app::{Answer, App, FileRequest, Rendered};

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
    timeouts: &mut Timeouts,
) -> Result<(), Option<Phase>> {
    // A response that the client was not ready for, its `Date` line, and how much is sent.
    let mut unfinished: Option<(Arc<Rendered>, DateLine, usize)> = None;
    let mut step = |context: &mut Context<'_>, timeouts: &Timeouts| loop {
        if let Some((response, date, sent)) = &mut unfinished {
            ready!(poll_send(socket, context, response, date, sent))?;
            unfinished = None;
        }
        let (bytes, app) = (ready!(socket.poll_peek(context))?, shared.app());
        let is_open = app.has_files() && shared.live.is_none() && !timeouts.is_ending();
        let Some(response) = is_open.then(|| answer(bytes, &app, &shared.log)).flatten() else {
            return Poll::Ready(io::Result::Ok(()));
        };
        socket.drop_peeked();
        timeouts.activity.is_in_header.store(false, Relaxed);
        timeouts.activity.note_request();
        let (date, mut sent) = (date_line(), 0);
        // The `Arc` is cloned only if the send has to wait, since all threads share its count.
        if poll_send(socket, context, response, &date, &mut sent)?.is_pending() {
            unfinished = Some((response.clone(), date, sent));
            return Poll::Pending;
        }
    };
    poll_fn(|context| match step(context, timeouts) {
        Poll::Ready(outcome) => Poll::Ready(outcome.map_err(|_| None)),
        Poll::Pending => timeouts.poll(context).map(|phase| Err(Some(phase))),
    })
    .await
}

fn answer<'a>(bytes: &[u8], app: &'a App, log: &Log) -> Option<&'a Arc<Rendered>> {
    let start = log.is_on().then(Instant::now);
    let request = parse(bytes)?;
    let response = app.rendered(&request)?;
    if let Some(start) = start {
        let mut answer = Answer::from(Response::default());
        *answer.response.status_mut() = response.status;
        log.request(&Method::GET, &request.path.parse().ok()?, &answer, start.elapsed());
    }
    Some(response)
}

/// The bytes must be one whole request and no more.
fn parse(bytes: &[u8]) -> Option<FileRequest<'_>> {
    let mut fields = [MaybeUninit::uninit(); MAX_FIELDS];
    let mut head = httparse::Request::new(&mut []);
    let is_whole = head.parse_with_uninit_headers(bytes, &mut fields)
        == Ok(httparse::Status::Complete(bytes.len()));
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
    response: &Rendered,
    date: &[u8],
    sent: &mut usize,
) -> Poll<io::Result<()>> {
    loop {
        let mut slices = [&response.head, date, &response.content].map(IoSlice::new);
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
