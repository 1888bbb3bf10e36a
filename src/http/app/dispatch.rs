//! Runs the hooks and the handler of a request: on which thread, and in which VM.

use super::App;
use super::answer::Answer;
use super::pipeline::{RequestState, Step};
use super::router::HandlerId;
use super::scheduler::{INLINE_TIME, Scheduler};
use crate::http::body;
use crate::http::exchange::{Current, Exchange, Incoming, Outgoing};
use crate::http::output::STANDARD_OUTPUT;
use crate::stdlib::ErrorLog;
use crate::value::Json;
use crate::vm::{Progress, RuntimeError, Vm};
use bytes::Bytes;
use hyper::body::Body;
use hyper::{Request, StatusCode};
use std::net::IpAddr;
use std::time::Instant;

/// Parsing a larger body would by itself take longer than `INLINE_TIME`.
const INLINE_BODY_BYTES: usize = 32 << 10;
/// Idle VMs kept for each module and thread.
const POOL_SIZE: usize = 32;

/// An answer, or else a request that has to wait for its body or for a run.
pub(in crate::http) type Begun<B> = Result<Answer, Box<Unfinished<B>>>;

pub(in crate::http) struct Unfinished<B> {
    state: RequestState,
    stage: Stage<B>,
}

enum Stage<B> {
    Unread(Box<Exchange>, B),
    Paused(Paused),
}

/// A run that cannot go on inline. Its VM holds the exchange.
struct Paused {
    id: HandlerId,
    vm: Box<Vm>,
    progress: Progress,
}

impl App {
    /// Takes a request as far as it can go without waiting, which for most is to the end. With a
    /// `defect`, that status is its answer.
    #[inline]
    pub(in crate::http) fn begin<B: Body>(
        &self,
        request: Request<B>,
        client: Option<IpAddr>,
        defect: Option<StatusCode>,
    ) -> Begun<B> {
        let (head, body) = request.into_parts();
        let (mut state, mut exchange) =
            (RequestState::default(), Exchange::new(Incoming::new(head, client)));
        state.has_read_body = body.is_end_stream();
        let refusal = match defect {
            Some(status) => Some(self.refuse(&mut state, &mut exchange, status.into())),
            None => self.admit(&mut state, &mut exchange),
        };
        let step = match refusal {
            Some(step) => step,
            None if state.has_read_body => self.proceed(&state, &mut exchange, None),
            None => return Err(Unfinished { state, stage: Stage::Unread(exchange, body) }.into()),
        };
        match self.run_briefly(&mut state, exchange, step) {
            Ok(exchange) => Ok(self.build_answer(state, exchange)),
            Err(paused) => Err(Unfinished { state, stage: Stage::Paused(paused) }.into()),
        }
    }

    pub(in crate::http) async fn finish(
        &self,
        unfinished: Box<Unfinished<impl Body>>,
        scheduler: &Scheduler,
    ) -> Answer {
        let Unfinished { mut state, stage } = *unfinished;
        // The body counts towards the limit on all bodies for as long as the request lasts.
        let mut share = scheduler.bodies.share(self.settings.body_bytes);
        let mut run = match stage {
            Stage::Paused(paused) => Err(paused),
            Stage::Unread(mut exchange, body) => {
                let step = match body::collect(body, &mut share).await {
                    Ok(body) => {
                        (exchange.request.body, state.has_read_body) = (body, true);
                        self.proceed(&state, &mut exchange, None)
                    }
                    Err(status) => self.refuse(&mut state, &mut exchange, status.into()),
                };
                self.run_briefly(&mut state, exchange, step)
            }
        };
        loop {
            let Paused { id, vm, progress } = match run {
                Ok(exchange) => return self.build_answer(state, exchange),
                Err(paused) => paused,
            };
            // The VM is lost only if its thread is, as at the end of the process.
            let Some((vm, outcome)) = scheduler.finish(vm, progress).await else {
                return Outgoing::from(StatusCode::SERVICE_UNAVAILABLE).into_response().into();
            };
            let mut exchange =
                self.release(&mut state, id, vm, outcome.as_ref().is_some_and(Result::is_ok));
            let step = match outcome {
                Some(outcome) => self.after(&mut state, &mut exchange, id, outcome),
                None => {
                    self.refuse(&mut state, &mut exchange, StatusCode::SERVICE_UNAVAILABLE.into())
                }
            };
            run = self.run_briefly(&mut state, exchange, step);
        }
    }

    /// Takes steps on this thread, until there is an answer or a run has to leave it.
    #[inline]
    fn run_briefly(
        &self,
        state: &mut RequestState,
        mut exchange: Box<Exchange>,
        mut step: Step,
    ) -> Result<Box<Exchange>, Paused> {
        let is_large = exchange.request.body.len() > INLINE_BODY_BYTES;
        while let Step::Run(id) = step {
            let carried = exchange.carried_bytes();
            let mut vm = self.prepare(id, exchange);
            vm.allow_suspension();
            let progress =
                self.start(&mut vm, id, state, carried).and_then(|started| match is_large {
                    true => Ok(Progress::Paused),
                    false => vm.proceed(Some(started + INLINE_TIME)),
                });
            if let Ok(progress @ (Progress::Paused | Progress::Blocked)) = progress {
                return Err(Paused { id, vm, progress });
            }
            exchange = self.release(state, id, vm, progress.is_ok());
            step = self.after(state, &mut exchange, id, progress.map(drop));
        }
        Ok(exchange)
    }

    /// Answers on this thread, however long that takes. Also gives what the runs printed.
    pub fn answer_here(
        &self,
        request: Request<Bytes>,
        mut set_up: impl FnMut(&mut Vm),
    ) -> (Answer, String) {
        let (head, body) = request.into_parts();
        let request = Incoming::new(head, Some(std::net::Ipv4Addr::LOCALHOST.into()));
        let (mut state, mut exchange) = (RequestState::default(), Exchange::new(request));
        let mut step = self.admit(&mut state, &mut exchange).unwrap_or_else(|| {
            if body.len() as u64 > self.settings.body_bytes {
                return self.refuse(
                    &mut state,
                    &mut exchange,
                    StatusCode::PAYLOAD_TOO_LARGE.into(),
                );
            }
            exchange.request.body = body;
            self.proceed(&state, &mut exchange, None)
        });
        let mut printed = String::new();
        while let Step::Run(id) = step {
            let carried = exchange.carried_bytes();
            let mut vm = self.prepare(id, exchange);
            vm.capture_output();
            set_up(&mut vm);
            let outcome = self.start(&mut vm, id, &state, carried).and_then(|_| vm.proceed(None));
            printed += &vm.take_output();
            exchange = self.release(&mut state, id, vm, outcome.is_ok());
            step = self.after(&mut state, &mut exchange, id, outcome.map(drop));
        }
        let answer = self.build_answer(state, exchange);
        answer.notes.iter().for_each(|note| printed.push_str(note));
        (answer, printed)
    }

    /// A clean VM that holds the exchange.
    #[inline]
    fn prepare(&self, id: HandlerId, mut exchange: Box<Exchange>) -> Box<Vm> {
        let handler = &self.router[id];
        let idle = self.modules[handler.module].idle().pop();
        let mut vm = idle.unwrap_or_else(|| self.new_vm(handler.module));
        vm.set_limits(self.settings.limits);
        vm.set_jit(self.settings.jit);
        exchange.request.patterns[0] =
            handler.pattern.as_ref().filter(|_| handler.method.is_hook()).cloned();
        vm.set_state::<Current>(Some(exchange));
        vm
    }

    #[cold]
    fn new_vm(&self, module: usize) -> Box<Vm> {
        let mut vm = Box::new(Vm::new(&self.modules[module].program));
        // A VM searches its states in the order in which they were set, so the busiest is first.
        vm.set_state::<Current>(None);
        vm.set_state(ErrorLog::default());
        vm.set_state(self.head.clone());
        self.sessions.iter().for_each(|sessions| vm.set_state(sessions.clone()));
        STANDARD_OUTPUT.iter().for_each(|output| vm.set_output(output.clone()));
        vm
    }

    /// Begins the handler's call with what earlier hooks have left of the limits. Returns the time
    /// at which it began.
    #[inline]
    fn start(
        &self,
        vm: &mut Vm,
        id: HandlerId,
        state: &RequestState,
        carried: usize,
    ) -> Result<Instant, RuntimeError> {
        vm.begin_call(self.router[id].address.into(), self.settings.limits.budget)?;
        let started = vm.started();
        state.usage.inspect(|usage| vm.inherit_limits(*usage, carried));
        Ok(started)
    }

    /// Takes the exchange out of a VM, and keeps the VM for another request.
    #[inline]
    fn release(
        &self,
        state: &mut RequestState,
        id: HandlerId,
        mut vm: Box<Vm>,
        has_succeeded: bool,
    ) -> Box<Exchange> {
        let mut exchange =
            vm.state_mut::<Current>().and_then(Option::take).expect("`prepare` put it there");
        let handler = &self.router[id];
        if has_succeeded && !handler.method.is_hook() {
            exchange.request.json = None;
        } else {
            exchange.request.json.iter().for_each(Json::publish);
            state.usage = Some(vm.usage());
        }
        if let Some(ErrorLog(notes)) = vm.state_mut() {
            state.notes.append(notes);
        }
        vm.reset();
        let mut idle = self.modules[handler.module].idle();
        if idle.len() < POOL_SIZE {
            idle.push(vm);
        }
        exchange
    }
}
