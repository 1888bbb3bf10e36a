//! The server's log.

use std::fmt;
use std::io::{self, Write};
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use hyper::{Method, Uri};

use crate::diagnostic::{clip, printable, quote};
use crate::http::app::Answer;
use crate::http::output::BackgroundWriter;
use crate::project::LogLevel;
use crate::web::route::{parameters, percent_decode};

/// A request slower than this is a warning.
const SLOW: Duration = Duration::from_secs(1);
const MAX_PATH_CHARS: usize = 500;
const MAX_NOTE_CHARS: usize = 8000;

pub(crate) struct Log {
    level: LogLevel,
    pub(super) output: BackgroundWriter,
}

impl Log {
    pub fn new(level: LogLevel, sink: impl Write + Send + 'static) -> io::Result<Log> {
        Ok(Log { level, output: BackgroundWriter::new(sink)? })
    }

    pub(super) fn is_on(&self) -> bool {
        self.level > LogLevel::Off
    }

    /// `message` must already be free of control characters.
    pub fn line(&self, level: LogLevel, message: fmt::Arguments<'_>) {
        if level > self.level {
            return;
        }
        let label = match level {
            LogLevel::Off | LogLevel::Error => "ERROR",
            LogLevel::Warn => "WARN ",
            LogLevel::Info => "INFO ",
            LogLevel::Debug => "DEBUG",
        };
        let time = humantime::format_rfc3339_millis(SystemTime::now().max(SystemTime::UNIX_EPOCH));
        self.output.add(|backlog| drop(writeln!(backlog, "{time} {label} {message}")));
    }

    /// For what was refused before it had a method and a path.
    pub(super) fn refusal(&self, client: IpAddr, status: u16, cause: &dyn fmt::Display) {
        let cause = printable(&cause.to_string());
        self.line(
            LogLevel::Info,
            format_args!("- - {status} from {}: {cause}", client.to_canonical()),
        );
    }

    pub(super) fn request(&self, method: &Method, uri: &Uri, answer: &Answer, took: Duration) {
        let request = || (quote(method.as_str()), printable(&clip(uri.path(), MAX_PATH_CHARS)));
        for note in &answer.notes {
            let ((method, path), note) = (request(), clip(note.trim_end(), MAX_NOTE_CHARS));
            self.line(LogLevel::Error, format_args!("{method} {path}: {}", printable(&note)));
        }
        let status = answer.response.status();
        let level = match status.is_server_error() {
            true => LogLevel::Error,
            false if took > SLOW => LogLevel::Warn,
            false => LogLevel::Info,
        };
        if level > self.level {
            return;
        }
        let mut details = String::new();
        if self.level == LogLevel::Debug {
            for (name, value) in
                answer.pattern.iter().flat_map(|pattern| parameters(pattern, uri.path()))
            {
                details += &format!(
                    " {name}={:?}",
                    clip(&String::from_utf8_lossy(&percent_decode(value)), MAX_PATH_CHARS)
                );
            }
            details += &format!(" body={}B", answer.request_bytes.unwrap_or(0));
        }
        if let Some(error) = &answer.error {
            details += &format!(" {}", printable(&error.with_callers()));
        }
        let (method, path) = request();
        let (code, micros) = (status.as_u16(), took.as_micros() as u64);
        self.line(
            level,
            format_args!(
                "{method} {path} {code} {}.{:03}ms{details}",
                micros / 1000,
                micros % 1000
            ),
        );
    }
}
