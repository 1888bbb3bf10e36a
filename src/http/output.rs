//! Text on its way to a file or a pipe. It gathers in memory and a thread writes it, so that a
//! request never waits for a slow disk or a full pipe.

use std::io::{self, Write};
use std::sync::{Arc, Condvar, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The writer rests this long after each write, which under load gathers many lines into one.
const GATHER: Duration = Duration::from_millis(5);
/// Beyond this much unwritten text, lines are dropped and counted.
const MAX_BACKLOG: usize = 4 << 20;

/// Where handlers print. Absent if no thread could be had for it.
pub(super) static STANDARD_OUTPUT: LazyLock<Option<BackgroundWriter>> =
    LazyLock::new(|| BackgroundWriter::new(io::stdout()).ok());

#[derive(Clone)]
pub(super) struct BackgroundWriter(Arc<(Mutex<Backlog>, Condvar)>);

#[derive(Default)]
struct Backlog {
    bytes: Vec<u8>,
    dropped: usize,
    writing: bool,
}

impl BackgroundWriter {
    pub fn new(mut sink: impl Write + Send + 'static) -> io::Result<BackgroundWriter> {
        let output = BackgroundWriter(Arc::default());
        let writer = output.clone();
        std::thread::Builder::new().name("output".into()).spawn(move || writer.drain(&mut sink))?;
        Ok(output)
    }

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has `write` add a line, unless too much is waiting.
    pub fn add(&self, write: impl FnOnce(&mut Vec<u8>)) {
        let mut backlog = self.backlog();
        if backlog.bytes.len() >= MAX_BACKLOG {
            backlog.dropped += 1;
            return;
        }
        if backlog.bytes.is_empty() {
            self.0.1.notify_one();
        }
        write(&mut backlog.bytes);
    }

    fn drain(&self, sink: &mut impl Write) -> ! {
        let mut batch = Vec::new();
        loop {
            let waited = self.0.1.wait_while(self.backlog(), |backlog| backlog.bytes.is_empty());
            let mut backlog = waited.unwrap_or_else(PoisonError::into_inner);
            std::mem::swap(&mut backlog.bytes, &mut batch);
            let dropped = std::mem::take(&mut backlog.dropped);
            backlog.writing = true;
            drop(backlog);
            if dropped > 0 {
                batch.extend(
                    format!("{dropped} lines were dropped, as nothing read them\n").bytes(),
                );
            }
            // Output that cannot be written is no reason to stop serving.
            let _ = sink.write_all(&batch);
            batch.clear();
            self.backlog().writing = false;
            std::thread::sleep(GATHER);
        }
    }

    /// Gives the writer a moment to catch up, before the process ends.
    pub fn settle(&self) {
        let is_busy = |backlog: &Backlog| backlog.writing || !backlog.bytes.is_empty();
        (0..200).take_while(|_| is_busy(&self.backlog())).for_each(|_| std::thread::sleep(GATHER));
    }
}

impl Write for BackgroundWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.add(|backlog| backlog.extend_from_slice(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
