//! What all connections share: the app, which can be swapped under load, and the log.

use std::sync::{Arc, PoisonError, RwLock};
use std::time::Instant;

use hyper::body::Incoming;
use hyper::{Method, Request, Uri};

use super::answer::Answer;
use super::lanes::{Lanes, ToTheEnd};
use super::outlet::{Outlet, STANDARD_OUTPUT};
use super::per_thread::PerThread;
use super::{App, Live, Log, live};

pub(crate) struct Shared {
    app: PerThread<RwLock<Arc<App>>>,
    lanes: Lanes,
    pub log: Log,
    /// Only in development.
    pub live: Option<Live>,
}

impl Shared {
    pub fn new(app: App, log: Log, live: Option<Live>) -> Shared {
        let app = Arc::new(app);
        Shared {
            app: PerThread::new(|| RwLock::new(app.clone())),
            lanes: Lanes::default(),
            log,
            live,
        }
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

    /// Closes the app's database, which folds SQLite's log into its file, and writes out what is waiting.
    pub(super) fn close(&self) {
        let emptied = self.app.own().read().unwrap_or_else(PoisonError::into_inner).emptied();
        self.swap(emptied);
        STANDARD_OUTPUT.iter().chain([&self.log.outlet]).for_each(Outlet::settle);
    }

    /// The answer, or else a future of it.
    pub(super) fn respond(
        self: &Arc<Self>,
        request: Request<Incoming>,
    ) -> Result<Answer, impl Future<Output = Answer> + use<>> {
        // Held only while a handler may run on this thread, so a swap never waits long.
        let app = self.app.own().read().unwrap_or_else(PoisonError::into_inner);
        if let Some(answer) = self.live.as_ref().and_then(|live| live.poll(&request, &app)) {
            return Ok(answer);
        }
        let receipt = Receipt {
            needs_script: self.live.is_some() && live::opens_a_page(&request, &app),
            logged: self
                .log
                .is_on()
                .then(|| (request.method().clone(), request.uri().clone(), Instant::now())),
        };
        match app.begin(request) {
            Ok(mut answer) => {
                self.send_off(&mut answer, &app, &receipt);
                Ok(answer)
            }
            Err(unfinished) => {
                let (shared, app) = (self.clone(), app.clone());
                Err(ToTheEnd::new(async move {
                    let mut answer = app.finish(unfinished, &shared.lanes).await;
                    shared.send_off(&mut answer, &app, &receipt);
                    answer
                }))
            }
        }
    }

    fn send_off(&self, answer: &mut Answer, app: &App, receipt: &Receipt) {
        if receipt.needs_script {
            live::add_script(answer, app);
        }
        if let Some((method, uri, start)) = &receipt.logged {
            self.log.request(method, uri, answer, start.elapsed());
        }
    }
}

/// What is still needed of a request when its answer is ready.
struct Receipt {
    needs_script: bool,
    logged: Option<(Method, Uri, Instant)>,
}
