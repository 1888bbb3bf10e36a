//! The server's log. Lines gather in memory and a thread writes them, so that a request never
//! waits for a slow disk or a full pipe.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use hyper::{Method, Uri};

use super::answer::Answer;
use super::router::parameters;
use crate::diagnostic::{clip, printable, quote};
use crate::project::LogLevel;

/// A request slower than this is a warning.
const SLOW: Duration = Duration::from_secs(1);
/// The writer rests this long after each write, which under load gathers many lines into one.
const GATHER: Duration = Duration::from_millis(5);
/// Beyond this much unwritten text, lines are dropped and counted.
const MAX_BACKLOG: usize = 4 << 20;
const MAX_PATH_CHARS: usize = 500;

#[derive(Clone)]
pub(crate) struct Log {
    level: LogLevel,
    queue: Arc<(Mutex<Backlog>, Condvar)>,
}

#[derive(Default)]
struct Backlog {
    text: String,
    dropped: usize,
    writing: bool,
}

impl Log {
    pub fn new(level: LogLevel, mut sink: impl Write + Send + 'static) -> io::Result<Log> {
        let log = Log { level, queue: Arc::default() };
        let writer = log.clone();
        std::thread::Builder::new().name("log".into()).spawn(move || writer.drain(&mut sink))?;
        Ok(log)
    }

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.queue.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn drain(&self, sink: &mut impl Write) -> ! {
        let mut batch = String::new();
        loop {
            let waited = self.queue.1.wait_while(self.backlog(), |backlog| backlog.text.is_empty());
            let mut backlog = waited.unwrap_or_else(PoisonError::into_inner);
            std::mem::swap(&mut backlog.text, &mut batch);
            let dropped = std::mem::take(&mut backlog.dropped);
            backlog.writing = true;
            drop(backlog);
            // A log that cannot be written is no reason to stop serving.
            let _ = sink.write_all(batch.as_bytes());
            batch.clear();
            self.backlog().writing = false;
            if dropped > 0 {
                self.line(
                    LogLevel::Error,
                    format_args!("{dropped} log lines were dropped, as nothing read them"),
                );
            }
            std::thread::sleep(GATHER);
        }
    }

    /// Gives the writer a moment to catch up, before the process ends.
    pub fn flush(&self) {
        let is_busy = |backlog: &Backlog| backlog.writing || !backlog.text.is_empty();
        (0..200).take_while(|_| is_busy(&self.backlog())).for_each(|_| std::thread::sleep(GATHER));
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
        let mut backlog = self.backlog();
        if backlog.text.len() >= MAX_BACKLOG {
            backlog.dropped += 1;
            return;
        }
        if backlog.text.is_empty() {
            self.queue.1.notify_one();
        }
        let _ = writeln!(backlog.text, "{time} {label} {message}");
    }

    pub(super) fn request(&self, method: &Method, uri: &Uri, answer: &Answer, took: Duration) {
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
                    clip(&String::from_utf8_lossy(&value), MAX_PATH_CHARS)
                );
            }
            details += &format!(" body={}B", answer.request_bytes);
        }
        if let Some(error) = &answer.error {
            details += &format!(" {}", printable(&error.with_callers()));
        }
        let (method, path) = (quote(method.as_str()), printable(&clip(uri.path(), MAX_PATH_CHARS)));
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
