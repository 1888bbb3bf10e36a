//! `os.*` and `io.*`: a script's arguments, status and standard streams.

use std::io::{self, Read, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Instant;

use crate::isa::failure::FailureKind;
use crate::isa::signature::Effect::{Impure, Waits};
use crate::units::time_left;
use crate::value::types::{ARRAY, INT, NONE, NULL, STR, Types};
use crate::value::{Json, Str, Value};
use crate::vm::{Call, NativeError, Natives};

const CHUNK_BYTES: usize = 32 << 10;
const LINE: Types = STR.or(NULL);

#[derive(Debug, thiserror::Error)]
enum ScriptError {
    #[error("this native works only in a script, and not in a route's handler")]
    NoScript,
    #[error("an exit status is from 0 to 255, not {0}")]
    Status(i64),
    #[error("cannot read the input: {0}")]
    Input(#[from] io::Error),
}

/// The VM's state while it handles requests: what `io.write_error` was given during this one.
#[derive(Default)]
pub(crate) struct ErrorLog(pub Vec<String>);

/// The VM's state while it runs a script.
pub(crate) struct Script {
    arguments: Json,
    /// Set by `os.exit`.
    pub status: Option<u8>,
    /// The input. The first read hands it to a thread, which then sends `chunks`.
    source: Option<Box<dyn Read + Send>>,
    chunks: Option<Receiver<io::Result<Vec<u8>>>>,
    chunk: Vec<u8>,
    consumed: usize,
    has_read_a_line: bool,
}

impl Script {
    pub fn new(arguments: &[String], input: impl Read + Send + 'static) -> Script {
        let arguments = Json::array(arguments.iter().map(|text| Json::from(text.as_str())));
        Script {
            arguments: arguments.unwrap_or_default(),
            status: None,
            source: Some(Box::new(input)),
            chunks: None,
            chunk: Vec::new(),
            consumed: 0,
            has_read_a_line: false,
        }
    }

    /// Waits for the next chunk, which is empty at the end. Returns whether it came in time.
    fn refill(&mut self, deadline: Option<Instant>) -> Result<bool, ScriptError> {
        if let Some(source) = self.source.take() {
            self.chunks = Some(read_ahead(source)?);
        }
        let patience = time_left(deadline);
        self.chunk = match self.chunks.as_ref().map(|chunks| chunks.recv_timeout(patience)) {
            Some(Ok(chunk)) => chunk?,
            Some(Err(RecvTimeoutError::Timeout)) => return Ok(false),
            _ => Vec::new(),
        };
        self.consumed = 0;
        Ok(true)
    }
}

/// A thread reads, because a read cannot be given a deadline.
fn read_ahead(mut source: Box<dyn Read + Send>) -> io::Result<Receiver<io::Result<Vec<u8>>>> {
    let (sender, chunks) = mpsc::sync_channel(0);
    std::thread::Builder::new().spawn(move || {
        let mut buffer = vec![0; CHUNK_BYTES];
        loop {
            let chunk = match source.read(&mut buffer) {
                Ok(0) => break,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                read => read.map(|length| buffer[..length].to_vec()),
            };
            if sender.send(chunk).is_err() {
                break;
            }
        }
    })?;
    Ok(chunks)
}

pub(crate) fn install(natives: &mut Natives) {
    natives.define(
        "os.args",
        Impure.of(&[], ARRAY, "The arguments after `--`."),
        |call: &mut Call| script(call).map(|it| it.arguments.clone()),
    );
    natives.define(
        "os.exit",
        Impure.of(&[INT], NONE, "Ends the run with this status.").ending_the_run(),
        |call: &mut Call, status: i64| {
            script(call)?.status =
                Some(status.try_into().map_err(|_| ScriptError::Status(status))?);
            call.halt();
            Ok::<_, NativeError>(())
        },
    );
    natives.define(
        "io.read_line",
        Waits.of(&[], LINE, "The next line of standard input, or `null` at the end."),
        read_line,
    );
    natives.define(
        "io.write",
        Impure.of(&[STR], NONE, "Writes to standard output, with no line feed."),
        |call: &mut Call, text: &str| {
            script(call)?;
            call.write(text)
        },
    );
    natives.define(
        "io.write_error",
        Impure
            .of(&[STR], NONE, "Writes to standard error, or from a handler to the log.")
            .failing_as(FailureKind::Failed),
        write_error,
    );
}

fn script<'c>(call: &'c mut Call<'_>) -> Result<&'c mut Script, NativeError> {
    let missing = || NativeError::from(ScriptError::NoScript).with_kind(FailureKind::Failed);
    call.find_state().ok_or_else(missing)
}

fn write_error(call: &mut Call<'_>, text: &str) -> Result<(), NativeError> {
    if call.find_state::<ErrorLog>().is_some() {
        call.pin(Str::OVERHEAD + text.len())?;
        call.state::<ErrorLog>()?.0.push(text.to_owned());
        return Ok(());
    }
    // Flush standard output first, so that the two streams stay in order on a shared terminal.
    call.flush()?;
    call.force_poll();
    Ok(io::stderr().write_all(text.as_bytes())?)
}

fn read_line(call: &mut Call<'_>) -> Result<Value, NativeError> {
    let (mut line, deadline) = (Vec::new(), call.deadline());
    call.charge(Str::OVERHEAD)?;
    while !line.ends_with(b"\n") {
        if script(call).map(|input| input.consumed == input.chunk.len())? {
            // A prompt must show before we wait for its answer.
            call.flush()?;
            // An endless line never makes us wait, so the deadline is tested as well.
            let is_late = !line.is_empty() && time_left(deadline).is_zero();
            if is_late || !script(call)?.refill(deadline)? {
                return Err(call.timed_out());
            }
        }
        let input = script(call)?;
        let rest = &input.chunk[input.consumed..];
        let length = memchr::memchr(b'\n', rest).map_or(rest.len(), |at| at + 1);
        if length == 0 {
            break;
        }
        line.extend_from_slice(&rest[..length]);
        input.consumed += length;
        call.charge(length)?;
    }
    let is_first = !std::mem::replace(&mut script(call)?.has_read_a_line, true);
    let line = line.strip_prefix("\u{FEFF}".as_bytes()).filter(|_| is_first).unwrap_or(&line);
    if line.is_empty() {
        return Ok(Json::NULL.into());
    }
    let bare = line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(line);
    let text = String::from_utf8_lossy(bare);
    call.charge(text.len() - bare.len())?;
    Ok(Str::local(&text).into())
}
