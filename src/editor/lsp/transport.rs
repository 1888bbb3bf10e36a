//! Reads the client's messages, and skips malformed ones.
//!
//! The reader in `lsp-server` is not used, since it stops at the first bad message and allocates
//! whatever length a header claims.

use std::io::{self, BufRead, Read};
use std::sync::mpsc::{Receiver, channel};

use lsp_server::Message;

const MAX_MESSAGE_BYTES: u64 = 1 << 30;
const MAX_HEADER_BYTES: u64 = 1 << 16;

pub(super) fn messages(mut input: impl BufRead + Send + 'static) -> io::Result<Receiver<Message>> {
    let (sender, receiver) = channel();
    std::thread::Builder::new().spawn(move || {
        let bodies = std::iter::from_fn(|| next_body(&mut input).ok().flatten());
        bodies.filter_map(|body| parse(&body)).try_for_each(|message| sender.send(message))
    })?;
    Ok(receiver)
}

fn parse(body: &[u8]) -> Option<Message> {
    let text = String::from_utf8_lossy(body);
    serde_json::from_str(&text)
        .inspect_err(|error| eprintln!("passed over a message: {error}"))
        .ok()
}

fn next_body(input: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    let mut length = None;
    loop {
        let mut bytes = Vec::new();
        if input.by_ref().take(MAX_HEADER_BYTES).read_until(b'\n', &mut bytes)? == 0 {
            return Ok(None);
        }
        let line = String::from_utf8_lossy(&bytes).to_ascii_lowercase();
        // If the last length was too short, the rest of that body precedes this header on its line.
        if let Some((_, number)) = line.rsplit_once("content-length:") {
            length = number.trim().parse().ok().filter(|length| *length <= MAX_MESSAGE_BYTES);
        } else if let Some(length) = length.filter(|_| line.trim().is_empty()) {
            bytes.clear();
            return input.by_ref().take(length).read_to_end(&mut bytes).map(|_| Some(bytes));
        }
    }
}
