//! An image ready to answer requests.

use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use hyper::body::Body;
use hyper::http::request::Parts;
use hyper::{Method, Request, StatusCode};

use super::answer::Answer;
use super::body;
use super::exchange::{Current, Exchange, Incoming, Outgoing, plain};
use super::lanes::{INLINE_TIME, Lanes};
use super::outlet::STANDARD_OUTPUT;
use super::per_thread::PerThread;
use super::router::{Handler, Router};
use crate::image::Image;
use crate::stdlib::ErrorLog;
use crate::syntax::page;
use crate::vm::{Jit, Limits, Natives, Program, Progress, RuntimeError, Vm};

/// Parsing a larger body would by itself take longer than `INLINE_TIME`.
const INLINE_BODY_BYTES: usize = 32 << 10;
/// Idle VMs kept for each module and thread.
const POOL_SIZE: usize = 32;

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

/// An answer, or else a request that has to wait for its body or for another thread.
pub(super) type Begun<B> = Result<Answer, Unfinished<B>>;

pub(super) struct Unfinished<B> {
    handler: Handler,
    stage: Stage<B>,
    is_head: bool,
}

enum Stage<B> {
    Unread(Box<Request<B>>),
    Paused(Paused),
}

type Paused = (Box<Vm>, Progress);

struct Module {
    program: Program,
    /// Boxed, because a VM is large and moves on every request.
    #[allow(clippy::vec_box)]
    idle: PerThread<Mutex<Vec<Box<Vm>>>>,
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
            idle: PerThread::new(Mutex::default),
        };
        App {
            router: Router::new(image),
            modules: (0..image.modules().len()).map(module).collect(),
            settings,
            image: image.clone(),
            build_id: OnceLock::new(),
        }
    }

    /// The same without its natives, which can then let go of what they hold.
    pub(super) fn emptied(&self) -> App {
        App::new(&self.image, &Natives::new(), self.settings)
    }

    /// Tells this image from any other.
    pub(super) fn build_id(&self) -> &str {
        self.build_id.get_or_init(|| self.image.content_hash().to_string())
    }

    pub(super) fn is_page(&self, path: &str) -> bool {
        let module = self.router.find(&Method::GET, path).map(|handler| handler.module);
        module.is_ok_and(|index| page::is_page(self.image.modules()[index].name()))
    }

    /// Takes a request as far as it can go without waiting, which for most is to the end.
    pub(super) fn begin<B: Body>(&self, request: Request<B>) -> Begun<B> {
        let is_head = request.method() == Method::HEAD;
        let (handler, stage) = match self.router.find(request.method(), request.uri().path()) {
            Err(miss) => return Ok(Answer::from(miss).for_method(is_head)),
            Ok(handler) if request.body().is_end_stream() => {
                match self.run_briefly(handler, request.into_parts().0, Bytes::new()) {
                    Ok(answer) => return Ok(answer.for_method(is_head)),
                    Err(paused) => (handler.clone(), Stage::Paused(paused)),
                }
            }
            Ok(handler) => (handler.clone(), Stage::Unread(request.into())),
        };
        Err(Unfinished { handler, stage, is_head })
    }

    pub(super) async fn finish(&self, unfinished: Unfinished<impl Body>, lanes: &Lanes) -> Answer {
        let Unfinished { handler, stage, is_head } = unfinished;
        let begun = match stage {
            Stage::Paused(paused) => Err(paused),
            Stage::Unread(request) => {
                let (head, body) = request.into_parts();
                match body::collect(body, self.settings.body_bytes).await {
                    Ok(body) => self.run_briefly(&handler, head, body),
                    Err(status) => Ok(status.into()),
                }
            }
        };
        let answer = match begun {
            Ok(answer) => answer,
            Err((vm, progress)) => match lanes.finish(vm, progress).await {
                Some((vm, outcome)) => self.conclude(vm, &handler, outcome),
                None => Answer::overloaded(),
            },
        };
        answer.for_method(is_head)
    }

    fn run_briefly(&self, handler: &Handler, head: Parts, body: Bytes) -> Result<Answer, Paused> {
        let is_large = body.len() > INLINE_BODY_BYTES;
        let mut vm = self.prepare(handler, head, body);
        vm.allow_suspension();
        let progress = self.start(&mut vm, handler).and_then(|()| match is_large {
            true => Ok(Progress::Paused),
            false => vm.proceed(Some(vm.started() + INLINE_TIME)),
        });
        match progress {
            Ok(progress @ (Progress::Paused | Progress::Blocked)) => Err((vm, progress)),
            outcome => Ok(self.conclude(vm, handler, outcome.map(drop))),
        }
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
                let outcome =
                    self.start(&mut vm, handler).and_then(|()| vm.proceed(None)).map(drop);
                printed = vm.take_output();
                self.conclude(vm, handler, outcome)
            }
        };
        answer.notes.iter().for_each(|note| printed.push_str(note));
        (answer.for_method(is_head), printed)
    }

    /// A clean VM that holds the request.
    fn prepare(&self, handler: &Handler, head: Parts, body: Bytes) -> Box<Vm> {
        let module = &self.modules[handler.module];
        let idle = module.idle.own().lock().unwrap_or_else(PoisonError::into_inner).pop();
        let mut vm = idle.unwrap_or_else(|| {
            let mut vm = Box::new(Vm::new(&module.program));
            vm.set_state(ErrorLog::default());
            STANDARD_OUTPUT.iter().for_each(|outlet| vm.set_output(outlet.clone()));
            vm
        });
        vm.set_limits(self.settings.limits);
        vm.set_jit(self.settings.jit);
        let request = Incoming { head, body, pattern: handler.pattern.clone() };
        vm.set_state::<Current>(Some(Exchange { request, response: Outgoing::default() }));
        vm
    }

    fn start(&self, vm: &mut Vm, handler: &Handler) -> Result<(), RuntimeError> {
        vm.begin_call(handler.address.into(), self.settings.limits.budget)
    }

    /// Takes the response out of a VM, and keeps the VM for another request.
    fn conclude(
        &self,
        mut vm: Box<Vm>,
        handler: &Handler,
        outcome: Result<(), RuntimeError>,
    ) -> Answer {
        let Exchange { request, response } =
            vm.state_mut::<Current>().and_then(Option::take).expect("`prepare` put it there");
        let notes = vm.state_mut().map(|ErrorLog(notes)| std::mem::take(notes)).unwrap_or_default();
        vm.reset();
        let mut idle =
            self.modules[handler.module].idle.own().lock().unwrap_or_else(PoisonError::into_inner);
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
            notes,
            pattern: request.pattern,
            request_bytes: request.body.len(),
            is_refusal: false,
        }
    }
}
