//! An image ready to answer requests.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use hyper::body::Body;
use hyper::header::{ALLOW, CONTENT_LENGTH, HeaderValue, RETRY_AFTER};
use hyper::http::request::Parts;
use hyper::{Method, Request, Response, StatusCode};

use super::body::{self, ResponseBody};
use super::exchange::{Current, Exchange, Incoming, Outgoing, plain};
use super::lanes::Lanes;
use super::router::{Handler, Miss, Router};
use crate::image::Image;
use crate::syntax::page;
use crate::vm::{Jit, Limits, Natives, Program, Progress, RuntimeError, Vm};

/// How long a handler may run on its connection's thread. Most finish well within this, and so
/// never pay for a change of thread.
const INLINE_TIME: Duration = Duration::from_micros(500);
/// Idle VMs kept for each module.
const POOL_SIZE: usize = 64;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub limits: Limits,
    pub jit: Jit,
    pub body_bytes: u64,
    /// Whether a 500 tells the client what went wrong.
    pub show_errors: bool,
}

impl Settings {
    /// The defaults for a request, or what the image's manifest set.
    pub fn of(image: &Image) -> Settings {
        let stored = image.project().limits;
        let defaults =
            Limits::default().with_memory(64 << 20).with_timeout(Duration::from_secs(10));
        Settings {
            limits: defaults.with_stored(stored),
            body_bytes: stored.body_bytes.unwrap_or(2 << 20),
            show_errors: false,
            jit: Jit::default(),
        }
    }
}

/// A response, and what the log wants to know besides.
pub(crate) struct Answer {
    pub response: Response<ResponseBody>,
    pub error: Option<RuntimeError>,
    pub(super) pattern: Option<Arc<str>>,
    pub(super) request_bytes: usize,
    /// Whether the server gave it, and no handler.
    pub(super) is_refusal: bool,
}

impl From<Response<ResponseBody>> for Answer {
    fn from(response: Response<ResponseBody>) -> Answer {
        Answer { response, error: None, pattern: None, request_bytes: 0, is_refusal: true }
    }
}

impl From<StatusCode> for Answer {
    fn from(status: StatusCode) -> Answer {
        plain(status, status.canonical_reason().unwrap_or_default()).into()
    }
}

impl From<Miss> for Answer {
    fn from(miss: Miss) -> Answer {
        match miss {
            Miss::NoPath => StatusCode::NOT_FOUND.into(),
            Miss::ParameterNotUtf8 => {
                plain(StatusCode::BAD_REQUEST, "A path parameter is not UTF-8").into()
            }
            Miss::OtherMethods(methods) => {
                let names: Vec<&str> = methods.into_iter().map(|method| method.name()).collect();
                let mut answer = Answer::from(StatusCode::METHOD_NOT_ALLOWED);
                answer
                    .response
                    .headers_mut()
                    .extend(names.join(", ").parse().map(|names| (ALLOW, names)));
                answer
            }
        }
    }
}

struct Module {
    program: Program,
    /// Boxed, because a VM is large and moves on every request.
    #[allow(clippy::vec_box)]
    idle: Mutex<Vec<Box<Vm>>>,
}

pub(crate) struct App {
    router: Router,
    modules: Vec<Module>,
    settings: Settings,
    image: Image,
    build_id: OnceLock<String>,
}

impl App {
    /// `natives` must include ours, from [`super::install`].
    pub fn new(image: &Image, natives: &Natives, settings: Settings) -> App {
        let module = |index| Module {
            program: Program::bind(image, index, natives),
            idle: Mutex::default(),
        };
        App {
            router: Router::new(image),
            modules: (0..image.modules().len()).map(module).collect(),
            settings,
            image: image.clone(),
            build_id: OnceLock::new(),
        }
    }

    /// Tells this image from any other.
    pub(super) fn build_id(&self) -> &str {
        self.build_id.get_or_init(|| self.image.content_hash().to_string())
    }

    pub(super) fn is_page(&self, path: &str) -> bool {
        let module = self.router.find(&Method::GET, path).map(|handler| handler.module);
        module.is_ok_and(|index| page::is_page(self.image.modules()[index].name()))
    }

    pub(super) async fn answer(&self, request: Request<impl Body>, lanes: &Lanes) -> Answer {
        let is_head = request.method() == Method::HEAD;
        let answer = self.run_anywhere(request, lanes).await.unwrap_or_else(|refusal| *refusal);
        if is_head { without_body(answer) } else { answer }
    }

    async fn run_anywhere(
        &self,
        request: Request<impl Body>,
        lanes: &Lanes,
    ) -> Result<Answer, Box<Answer>> {
        let (head, body) = request.into_parts();
        let handler = self.router.find(&head.method, head.uri.path()).map_err(Answer::from)?;
        let body = body::collect(body, self.settings.body_bytes).await.map_err(Answer::from)?;
        let mut vm = self.prepare(handler, head, body);
        let outcome = match self.start(&mut vm, handler, Some(Instant::now() + INLINE_TIME)) {
            Ok(Progress::Finished) => Ok(()),
            Err(error) => Err(error),
            Ok(progress) => {
                let outcome;
                (vm, outcome) =
                    Box::pin(lanes.finish(vm, progress)).await.ok_or_else(overloaded)?;
                outcome
            }
        };
        Ok(self.conclude(vm, handler, outcome))
    }

    /// Answers on this thread, however long that takes. Also gives what the handler printed.
    pub fn answer_here(
        &self,
        request: Request<Bytes>,
        set_up: impl FnOnce(&mut Vm),
    ) -> (Answer, String) {
        let mut printed = String::new();
        let (head, body) = request.into_parts();
        let is_head = head.method == Method::HEAD;
        let answer = match self.router.find(&head.method, head.uri.path()) {
            Err(miss) => miss.into(),
            Ok(_) if body.len() as u64 > self.settings.body_bytes => {
                StatusCode::PAYLOAD_TOO_LARGE.into()
            }
            Ok(handler) => {
                let mut vm = self.prepare(handler, head, body);
                vm.capture_output();
                set_up(&mut vm);
                let outcome = self.start(&mut vm, handler, None).map(drop);
                printed = vm.take_output();
                self.conclude(vm, handler, outcome)
            }
        };
        (if is_head { without_body(answer) } else { answer }, printed)
    }

    /// A clean VM that holds the request.
    fn prepare(&self, handler: &Handler, head: Parts, body: Bytes) -> Box<Vm> {
        let module = &self.modules[handler.module];
        let idle = module.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let mut vm = idle.unwrap_or_else(|| Box::new(Vm::new(&module.program)));
        vm.set_limits(self.settings.limits);
        vm.set_jit(self.settings.jit);
        let request = Incoming { head, body, pattern: handler.pattern.clone() };
        vm.set_state::<Current>(Some(Exchange { request, response: Outgoing::default() }));
        vm
    }

    fn start(
        &self,
        vm: &mut Vm,
        handler: &Handler,
        pause_at: Option<Instant>,
    ) -> Result<Progress, RuntimeError> {
        vm.begin_call(handler.address.into(), self.settings.limits.budget)?;
        vm.proceed(pause_at)
    }

    /// Takes the response out of a VM, and keeps the VM for another request.
    fn conclude(
        &self,
        mut vm: Box<Vm>,
        handler: &Handler,
        outcome: Result<(), RuntimeError>,
    ) -> Answer {
        let Exchange { request, response } =
            vm.state::<Current>().and_then(Option::take).expect("`prepare` put it there");
        vm.reset();
        let mut idle =
            self.modules[handler.module].idle.lock().unwrap_or_else(PoisonError::into_inner);
        if idle.len() < POOL_SIZE {
            idle.push(vm);
        }
        drop(idle);

        let response = match &outcome {
            Ok(()) => response.into_response(),
            Err(error) => {
                let detail = if self.settings.show_errors {
                    error.with_callers()
                } else {
                    "see the server's log".into()
                };
                plain(StatusCode::INTERNAL_SERVER_ERROR, format!("Flint runtime error: {detail}"))
            }
        };
        Answer {
            response,
            error: outcome.err(),
            pattern: request.pattern,
            request_bytes: request.body.len(),
            is_refusal: false,
        }
    }
}

fn overloaded() -> Answer {
    let mut answer = Answer::from(StatusCode::SERVICE_UNAVAILABLE);
    answer.response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1"));
    answer
}

fn without_body(mut answer: Answer) -> Answer {
    let length = std::mem::take(answer.response.body_mut()).0.len();
    if !matches!(answer.response.status(), StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
        answer.response.headers_mut().insert(CONTENT_LENGTH, length.into());
    }
    answer
}
