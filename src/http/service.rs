//! An image's routes as a tower service.

use std::convert::Infallible;
use std::fmt;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use hyper::body::Body;
use hyper::{Request, Response};

use super::app::{App, DetachOnDrop, Scheduler, Settings};
use super::body::ResponseBody;
use super::exchange::Secrets;
use crate::image::Image;
use crate::vm::{Jit, Limits, Natives};

/// An image's routes as a tower `Service`, to mount in axum, hyper or the like. Needs the `http`
/// feature, and a tokio runtime with its timer.
///
/// Each request gets a clean VM. When a handler fails, the response is a 500 and carries an
/// `Arc<`[`RuntimeError`](crate::RuntimeError)`>` in its extensions, for the host to log.
/// `http.client` reads a `SocketAddr` in the request's extensions, and sessions take their key from
/// `FLINT_SECRET`.
///
/// ```
/// use tower_service::Service;
///
/// let image = flint::compile("route GET \"/\" -> home
///     home: ncallr r0, app.motto
///           ncall http.text, r0")?;
/// let mut natives = flint::Natives::standard();
/// natives.register("app.motto", || "Small and quick");
/// let mut service = flint::HttpService::new(&image, &natives);
///
/// let request = hyper::Request::new(String::new());
/// let response = tokio::runtime::Runtime::new()?.block_on(service.call(request))?;
/// assert_eq!(response.body().as_ref(), b"Small and quick");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct HttpService(Arc<Mounted>);

struct Mounted {
    app: App,
    scheduler: Scheduler,
    image: Image,
    natives: Natives,
    settings: Settings,
}

impl HttpService {
    /// Serves with these natives and the `http` namespace, under the limits stored in the image or
    /// else the defaults for a request.
    pub fn new(image: &Image, natives: &Natives) -> HttpService {
        let mut all = Natives::new();
        super::exchange::install(&mut all);
        all.merge(natives);
        HttpService::mount(
            image.clone(),
            all,
            Settings { secrets: Secrets::from_environment().ok(), ..Settings::of(image) },
        )
    }

    /// The limits of each request's run.
    pub fn limits(&self) -> Limits {
        self.0.settings.limits
    }

    /// Sets all of them. Start from [`HttpService::limits`]: the default has no deadline.
    #[must_use]
    pub fn with_limits(self, limits: Limits) -> HttpService {
        self.with(Settings { limits, ..self.0.settings.clone() })
    }

    /// Sets the size in bytes above which a request's body gets 413.
    #[must_use]
    pub fn with_body_limit(self, body_bytes: u64) -> HttpService {
        self.with(Settings { body_bytes, ..self.0.settings.clone() })
    }

    /// Chooses when handlers use machine code.
    #[must_use]
    pub fn with_jit(self, jit: Jit) -> HttpService {
        self.with(Settings { jit, ..self.0.settings.clone() })
    }

    fn with(&self, settings: Settings) -> HttpService {
        HttpService::mount(self.0.image.clone(), self.0.natives.clone(), settings)
    }

    fn mount(image: Image, natives: Natives, settings: Settings) -> HttpService {
        let app = App::new(&image, &natives, settings.clone());
        let scheduler = Scheduler::default();
        HttpService(Arc::new(Mounted { app, scheduler, image, natives, settings }))
    }
}

impl<B: Body + Send + 'static> tower_service::Service<Request<B>> for HttpService {
    type Response = Response<ResponseBody>;
    type Error = Infallible;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Infallible>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let mounted = self.0.clone();
        let client = request.extensions().get::<SocketAddr>().map(SocketAddr::ip);
        Box::pin(async move {
            let mut answer = match mounted.app.begin(request, client, None) {
                Ok(answer) => answer,
                Err(unfinished) => {
                    let rest =
                        async move { mounted.app.finish(unfinished, &mounted.scheduler).await };
                    DetachOnDrop::new(rest).await
                }
            };
            if let Some(error) = answer.error {
                answer.response.extensions_mut().insert(Arc::new(error));
            }
            Ok(answer.response)
        })
    }
}

impl fmt::Debug for HttpService {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("HttpService").field(&self.0.image).finish()
    }
}
