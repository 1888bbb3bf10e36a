//! What all connections share: the app, which can be swapped under load, and the log.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard};
use std::time::Instant;

use hyper::body::Body;
use hyper::{Method, Request, StatusCode, Uri};

use super::head;
use super::log::Log;
use crate::http::app::{Answer, App, Lanes, ToTheEnd};
use crate::http::exchange::Outgoing;
use crate::http::outlet::{Outlet, STANDARD_OUTPUT};
use crate::http::per_thread::PerThread;
use crate::http::reload::{Live, live};

pub(crate) struct Shared {
    app: PerThread<RwLock<Arc<App>>>,
    lanes: Lanes,
    pending: PerThread<Arc<Mutex<Pending>>>,
    pub log: Log,
    /// Only in development.
    pub live: Option<Live>,
}

/// What the log needs of a request, if it is on.
type Receipt = Option<(Method, Uri, Instant)>;

/// The requests that are waiting for something, with or without a client. A stop waits for them,
/// and logs those that it cuts off.
#[derive(Default)]
struct Pending {
    receipts: BTreeMap<u64, Receipt>,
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
            lanes: Lanes::default(),
            pending: PerThread::new(Arc::default),
            log,
            live,
        }
    }

    /// Held only while a handler may run on this thread, so a swap never waits long.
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
        self.pending.all().any(|pending| !lock(pending).receipts.is_empty())
    }

    /// Closes the app's database, which folds SQLite's log into its file, and writes out what is waiting.
    pub(super) fn close(&self) {
        let mut cut_off =
            Answer::from(Outgoing::from(StatusCode::SERVICE_UNAVAILABLE).into_response());
        cut_off.notes.push("the server stopped before this was answered".into());
        for pending in self.pending.all() {
            std::mem::take(&mut lock(pending).receipts)
                .values()
                .for_each(|it| self.note(it, &cut_off));
        }
        let emptied = self.app().emptied();
        self.swap(emptied);
        STANDARD_OUTPUT.iter().chain([&self.log.outlet]).for_each(Outlet::settle);
    }

    /// The answer, or else a future of it.
    #[inline]
    pub(super) fn respond<B: Body + Send + 'static>(
        self: &Arc<Self>,
        request: Request<B>,
        client: IpAddr,
    ) -> Result<Answer, ToTheEnd<Answer>> {
        let app = self.app();
        if let Some(answer) = self.live.as_ref().and_then(|live| live.poll(&request, &app)) {
            return Ok(Answer {
                request_bytes: request.body().is_end_stream().then_some(0),
                ..answer
            });
        }
        let needs_script = self.live.is_some() && live::opens_a_page(&request, &app);
        let receipt = self
            .log
            .is_on()
            .then(|| (request.method().clone(), request.uri().clone(), Instant::now()));
        let defect = head::defect(&request);
        match app.begin(request, Some(client), defect) {
            Ok(mut answer) => {
                if needs_script {
                    live::add_script(&mut answer, &app);
                }
                self.note(&receipt, &answer);
                Ok(answer)
            }
            Err(unfinished) => {
                let (shared, app, pending) =
                    (self.clone(), app.clone(), self.pending.own().clone());
                let number = lock(&pending).add(receipt);
                Err(ToTheEnd::new(async move {
                    let mut answer = app.finish(unfinished, &shared.lanes).await;
                    if needs_script {
                        live::add_script(&mut answer, &app);
                    }
                    // Under the lock, so that a stop does not get ahead of this line of the log.
                    lock(&pending).receipts.remove(&number).inspect(|it| shared.note(it, &answer));
                    answer
                }))
            }
        }
    }

    #[inline]
    fn note(&self, receipt: &Receipt, answer: &Answer) {
        if let Some((method, uri, start)) = receipt {
            self.log.request(method, uri, answer, start.elapsed());
        }
    }
}

impl Pending {
    fn add(&mut self, receipt: Receipt) -> u64 {
        self.issued += 1;
        self.receipts.insert(self.issued, receipt);
        self.issued
    }
}
