//! What all connections share: the app, which can be swapped under load, and the log.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard};
use std::time::Instant;

use hyper::body::Body;
use hyper::{Method, Request, StatusCode, Uri};

use super::head;
use super::log::Log;
use crate::http::app::{Answer, App, DetachOnDrop, Scheduler};
use crate::http::exchange::Outgoing;
use crate::http::output::{BackgroundWriter, STANDARD_OUTPUT};
use crate::http::per_thread::PerThread;
use crate::http::reload::{Live, live};

pub(crate) struct Shared {
    app: PerThread<RwLock<Arc<App>>>,
    scheduler: Scheduler,
    pending: PerThread<Arc<Mutex<Pending>>>,
    pub log: Log,
    /// Only in development.
    pub live: Option<Live>,
}

/// What the log needs of a request, if it is on.
type LogEntry = Option<(Method, Uri, Instant)>;

/// The requests that are waiting for something, with or without a client. A stop waits for them,
/// and logs those that it cuts off.
#[derive(Default)]
struct Pending {
    entries: BTreeMap<u64, LogEntry>,
    issued: u64,
}

fn lock(pending: &Mutex<Pending>) -> MutexGuard<'_, Pending> {
    pending.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    pub fn new(app: App, log: Log, live: Option<Live>) -> Shared {
        let app = Arc::new(app);
        Shared {
            app: PerThread::new(|| RwLock::new(app.clone())),
            scheduler: Scheduler::default(),
            pending: PerThread::new(Arc::default),
            log,
            live,
        }
    }

    /// The current app. The guard is held only while a handler runs inline, which is brief, so a
    /// swap never waits long.
    pub(super) fn app(&self) -> RwLockReadGuard<'_, Arc<App>> {
        self.app.own().read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Requests under way finish on the old app.
    pub fn swap(&self, app: App) {
        let app = Arc::new(app);
        for copy in self.app.all() {
            let _old = std::mem::replace(
                &mut *copy.write().unwrap_or_else(PoisonError::into_inner),
                app.clone(),
            );
        }
    }

    pub(super) fn has_pending(&self) -> bool {
        self.pending.all().any(|pending| !lock(pending).entries.is_empty())
    }

    /// Logs the requests that were cut off, closes the app's database so that SQLite checkpoints
    /// its write-ahead log, and waits for buffered output.
    pub(super) fn close(&self) {
        let mut cut_off =
            Answer::from(Outgoing::from(StatusCode::SERVICE_UNAVAILABLE).into_response());
        cut_off.notes.push("the server stopped before this was answered".into());
        for pending in self.pending.all() {
            std::mem::take(&mut lock(pending).entries)
                .values()
                .for_each(|it| self.note(it, &cut_off));
        }
        let emptied = self.app().emptied();
        self.swap(emptied);
        STANDARD_OUTPUT.iter().chain([&self.log.output]).for_each(BackgroundWriter::settle);
    }

    /// The answer, or else a future of it.
    #[inline]
    pub(super) fn respond<B: Body + Send + 'static>(
        self: &Arc<Self>,
        request: Request<B>,
        client: IpAddr,
    ) -> Result<Answer, DetachOnDrop<Answer>> {
        let app = self.app();
        if let Some(answer) = self.live.as_ref().and_then(|live| live.poll(&request, &app)) {
            return Ok(Answer {
                request_bytes: request.body().is_end_stream().then_some(0),
                ..answer
            });
        }
        let needs_script = self.live.is_some() && live::opens_a_page(&request, &app);
        let entry = self
            .log
            .is_on()
            .then(|| (request.method().clone(), request.uri().clone(), Instant::now()));
        let defect = head::defect(&request);
        match app.begin(request, Some(client), defect) {
            Ok(mut answer) => {
                if needs_script {
                    live::add_script(&mut answer, &app);
                }
                self.note(&entry, &answer);
                Ok(answer)
            }
            Err(unfinished) => {
                let (shared, app, pending) =
                    (self.clone(), app.clone(), self.pending.own().clone());
                let number = lock(&pending).add(entry);
                Err(DetachOnDrop::new(async move {
                    let mut answer = app.finish(unfinished, &shared.scheduler).await;
                    if needs_script {
                        live::add_script(&mut answer, &app);
                    }
                    // The line is logged under the lock, so that a stopping server cannot see the
                    // request as done and exit before that.
                    lock(&pending).entries.remove(&number).inspect(|it| shared.note(it, &answer));
                    answer
                }))
            }
        }
    }

    #[inline]
    fn note(&self, entry: &LogEntry, answer: &Answer) {
        if let Some((method, uri, start)) = entry {
            self.log.request(method, uri, answer, start.elapsed());
        }
    }
}

impl Pending {
    fn add(&mut self, entry: LogEntry) -> u64 {
        self.issued += 1;
        self.entries.insert(self.issued, entry);
        self.issued
    }
}
