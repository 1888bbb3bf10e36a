//! PostgreSQL's messages: those that we send, and where the conversation stands.

use std::io;
use std::pin::Pin;
use std::task::{Context, Waker};

use bytes::{BufMut, BytesMut};
use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::{DataRowBody, ErrorResponseBody, Header, Message};
use postgres_protocol::message::frontend::{self, BindError};
use postgres_protocol::{IsNull, Oid};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};

use super::parameters::{Content, Parameter};
use super::transport::Transport;
use crate::db::driver::Outcome;
use crate::db::error::{Problem, Refusal, shown};
use crate::isa::failure::FailureKind;
use crate::net::reactor::give_way;

const READ_BYTES: usize = 16 << 10;
/// How much of a long answer is read before the thread's other connections get a turn.
const BYTES_PER_TURN: usize = 64 << 10;
/// Any message may be this long, however little memory a run has.
const SMALL_MESSAGE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Status {
    Idle,
    InTransaction,
    /// In a transaction that can only be rolled back.
    Failed,
}

pub(super) struct Wire {
    pub transport: Box<dyn Transport>,
    input: BytesMut,
    /// Sent when an answer is next awaited.
    pub output: BytesMut,
    /// As of the last `ReadyForQuery`.
    pub status: Status,
    /// How many `ReadyForQuery` messages are still to come.
    ready_due: usize,
    /// Whether statements were sent that no `Sync` has followed. The server has not committed them.
    pub is_unsynced: bool,
    pub is_broken: bool,
    pub has_iso_dates: bool,
    /// A longer message fails as too large for memory, before it is read.
    pub max_message: usize,
    read_this_turn: usize,
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Problem {
        Problem::Connection(shown(error))
    }
}

impl Wire {
    /// The server ends the startup with `ReadyForQuery`, so one is due from the beginning.
    pub fn new(transport: Box<dyn Transport>) -> Wire {
        Wire {
            transport,
            input: BytesMut::new(),
            output: BytesMut::new(),
            status: Status::Idle,
            ready_due: 1,
            is_unsynced: false,
            is_broken: false,
            has_iso_dates: true,
            max_message: 0,
            read_this_turn: 0,
        }
    }

    /// Whether the server has answered everything, and waits for us.
    pub fn is_settled(&self) -> bool {
        self.ready_due == 0 && !self.is_unsynced && !self.is_broken
    }

    /// Whether the server has sent something unasked, which nearly always means that it is closing
    /// the connection. This costs no system call, as the runtime knows whether the socket is
    /// readable.
    pub fn has_input(&mut self) -> bool {
        let (mut byte, context) = ([0], &mut Context::from_waker(Waker::noop()));
        let mut buffer = ReadBuf::new(&mut byte);
        let has_input = Pin::new(&mut self.transport).poll_read(context, &mut buffer).is_ready();
        self.input.extend_from_slice(buffer.filled());
        has_input
    }

    /// `name` is empty for a statement that lasts only until the next. A type of 0 is the server's
    /// to choose.
    pub fn parse(
        &mut self,
        name: &str,
        sql: &str,
        types: impl Iterator<Item = Oid>,
    ) -> Outcome<()> {
        self.is_unsynced = true;
        let written = frontend::parse(name, sql, types, &mut self.output);
        self.or_break(written)
    }

    /// Asks for the types of a statement's parameters and columns.
    pub fn describe(&mut self, name: &str) -> Outcome<()> {
        Ok(frontend::describe(b'S', name, &mut self.output)?)
    }

    /// Runs a statement. All columns come as text, which every type has a form in.
    pub fn execute(&mut self, name: &str, parameters: &[Parameter<'_>]) -> Outcome<()> {
        self.is_unsynced = true;
        let formats =
            parameters.iter().map(|it| i16::from(!matches!(it.content, Content::Text(_))));
        let write = |parameter: &Parameter<'_>, out: &mut BytesMut| {
            match &parameter.content {
                Content::Null => return Ok(IsNull::Yes),
                Content::Word(word) => out.put_u64(*word),
                Content::Bytes(bytes) => out.put_slice(bytes),
                Content::Text(text) => out.put_slice(text.as_bytes()),
            }
            Ok(IsNull::No)
        };
        let bound = frontend::bind("", name, formats, parameters, write, [], &mut self.output);
        self.or_break(bound.map_err(|error| match error {
            BindError::Conversion(error) => io::Error::other(error),
            BindError::Serialization(error) => error,
        }))?;
        Ok(frontend::execute("", 0, &mut self.output)?)
    }

    /// Runs one statement that has no parameters.
    pub fn command(&mut self, sql: &str) -> Outcome<()> {
        self.parse("", sql, [].into_iter())?;
        self.execute("", &[])
    }

    pub fn close(&mut self, name: &str) -> Outcome<()> {
        self.is_unsynced = true;
        Ok(frontend::close(b'S', name, &mut self.output)?)
    }

    /// Outside a transaction, this commits what was sent before it.
    pub fn sync(&mut self) {
        if std::mem::take(&mut self.is_unsynced) {
            frontend::sync(&mut self.output);
            self.ready_due += 1;
        }
    }

    fn or_break<T>(&mut self, outcome: io::Result<T>) -> Outcome<T> {
        self.is_broken |= outcome.is_err();
        Ok(outcome?)
    }

    /// The next message, if all of it is in the buffer. An `ErrorResponse` becomes an `Err`.
    pub fn next_buffered(&mut self) -> Outcome<Option<Message>> {
        loop {
            let header = Header::parse(&self.input);
            let Some(header) = self.or_break(header)? else { return Ok(None) };
            if header.len() as usize > self.max_message.max(SMALL_MESSAGE_BYTES) {
                return Err(Problem::Memory);
            }
            let message = Message::parse(&mut self.input);
            match self.or_break(message)? {
                Some(Message::ErrorResponse(body)) => return Err(refusal(&body)),
                Some(Message::NoticeResponse(_) | Message::NotificationResponse(_)) => {}
                Some(Message::ParameterStatus(setting)) => {
                    if setting.name()? == "DateStyle" {
                        self.has_iso_dates = setting.value()?.starts_with("ISO");
                    }
                }
                Some(Message::ReadyForQuery(ready)) => {
                    self.ready_due = self.ready_due.saturating_sub(1);
                    self.status = match ready.status() {
                        b'I' => Status::Idle,
                        b'T' => Status::InTransaction,
                        _ => Status::Failed,
                    };
                    return Ok(Some(Message::ReadyForQuery(ready)));
                }
                other => return Ok(other),
            }
        }
    }

    pub async fn next(&mut self) -> Outcome<Message> {
        loop {
            if let Some(message) = self.next_buffered()? {
                return Ok(message);
            }
            let outcome = self.exchange().await;
            self.or_break(outcome)?;
        }
    }

    async fn exchange(&mut self) -> io::Result<()> {
        if !self.output.is_empty() {
            if self.is_unsynced {
                frontend::flush(&mut self.output);
            }
            self.transport.write_all_buf(&mut self.output).await?;
            self.transport.flush().await?;
            self.read_this_turn = 0;
        } else if self.read_this_turn > BYTES_PER_TURN {
            self.read_this_turn = 0;
            give_way().await;
        }
        self.input.reserve(READ_BYTES);
        match self.transport.read_buf(&mut self.input).await? {
            0 => Err(io::Error::other("the server closed it")),
            bytes => {
                self.read_this_turn += bytes;
                Ok(())
            }
        }
    }

    /// Syncs, and reads on until the server waits for us. Gives the first error on the way.
    pub async fn settle(&mut self) -> Outcome<()> {
        self.sync();
        let mut outcome = Ok(());
        while self.ready_due > 0 {
            match self.next().await {
                Err(refusal @ Problem::Refused(_)) => outcome = outcome.and(Err(refusal)),
                Err(other) => return outcome.and(Err(other)),
                Ok(_) => {}
            }
        }
        outcome
    }

    /// The rows of the next statement to end, as text. `NULL` is empty.
    pub async fn rows(&mut self) -> Outcome<Vec<Vec<String>>> {
        let mut rows = Vec::new();
        loop {
            match self.next().await? {
                Message::DataRow(row) => {
                    let text = |cell: Option<&[u8]>| {
                        String::from_utf8_lossy(cell.unwrap_or_default()).into()
                    };
                    rows.push(cells(&row).map(text).collect());
                }
                Message::CommandComplete(_) | Message::EmptyQueryResponse => return Ok(rows),
                _ => {}
            }
        }
    }

    /// Runs statements of our own, and gives the rows of the first. All before must be settled.
    pub async fn ask(&mut self, sql: &str) -> Outcome<Vec<Vec<String>>> {
        frontend::query(sql, &mut self.output)?;
        self.ready_due += 1;
        let rows = self.rows().await;
        let settled = self.settle().await;
        rows.and_then(|rows| settled.map(|()| rows))
    }

    /// As [`Wire::ask`], for a statement that gives one value. It is empty if there is none.
    pub async fn ask_for_value(&mut self, sql: &str) -> Outcome<String> {
        Ok(self.ask(sql).await?.into_iter().flatten().next().unwrap_or_default())
    }

    /// Frees a buffer that has grown for one large value.
    pub fn shrink(&mut self) {
        for buffer in [&mut self.input, &mut self.output] {
            if buffer.try_reclaim(SMALL_MESSAGE_BYTES) {
                *buffer = BytesMut::from(&buffer[..]);
            }
        }
    }
}

/// Sends `Terminate`, without which the server would log the disconnection as an error.
impl Drop for Wire {
    fn drop(&mut self) {
        if self.is_settled() {
            frontend::terminate(&mut self.output);
            let context = &mut Context::from_waker(Waker::noop());
            let _ = Pin::new(&mut self.transport).poll_write(context, &self.output);
        }
    }
}

/// A row's cells. A truncated row gives too few of them.
pub(super) fn cells(row: &DataRowBody) -> impl Iterator<Item = Option<&[u8]>> {
    let ranges = row.ranges().iterator().map_while(Result::ok);
    ranges.map(|range| range.and_then(|range| row.buffer().get(range)))
}

fn refusal(body: &ErrorResponseBody) -> Problem {
    let (mut message, mut code, mut detail, mut offset) = (String::new(), [0; 5], Vec::new(), None);
    for field in body.fields().iterator().map_while(Result::ok) {
        let text = String::from_utf8_lossy(field.value_bytes());
        match field.type_() {
            b'M' => message = shown(text),
            b'C' => code = field.value_bytes().try_into().unwrap_or_default(),
            // The detail, the hint, and the function or the row of a `COPY` that it was in.
            b'D' | b'H' | b'W' => detail.push(shown(text)),
            b'P' => {
                offset = text.parse::<usize>().ok().and_then(|from_one| from_one.checked_sub(1))
            }
            _ => {}
        }
    }
    Problem::Refused(Refusal { message, kind: kind_of(&code), code, detail, offset }.into())
}

/// The codes are in Appendix A of PostgreSQL's manual.
fn kind_of(code: &[u8; 5]) -> FailureKind {
    match code {
        b"23505" => FailureKind::Unique,
        b"23503" | b"23001" => FailureKind::ForeignKey,
        b"23502" => FailureKind::NotNull,
        b"23514" => FailureKind::Check,
        // A serialization failure, a deadlock, and a lock that is not available.
        b"40001" | b"40P01" | b"55P03" => FailureKind::Retry,
        // A value of the wrong type, or one that is out of range, malformed or too long.
        b"42804" | [b'2', b'2', ..] => FailureKind::Invalid,
        _ => FailureKind::Database,
    }
}
