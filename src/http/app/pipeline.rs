//! The steps of a request: through its `BEFORE` hooks to its handler or its file, and after an
//! error to the `ERROR` hook.

use hyper::header::{ALLOW, CONTENT_LENGTH, HeaderValue, RETRY_AFTER};
use hyper::{Method, StatusCode};

use super::answer::Answer;
use super::router::{HandlerId, Miss, Target};
use super::{App, origins};
use crate::http::exchange::{Exchange, Outgoing};
use crate::vm::{Fault, Overloaded, RuntimeError, Usage};
use crate::web::route;

/// What is known of a request between its runs.
#[derive(Default)]
pub(super) struct RequestState {
    pub target: Option<Target>,
    /// What the hooks have used of the request's limits.
    pub usage: Option<Usage>,
    pub notes: Vec<String>,
    pub has_read_body: bool,
    error: Option<RuntimeError>,
    /// The server's default error response, kept while an `ERROR` hook runs in case that fails.
    plain: Option<Box<Outgoing>>,
}

/// What happens next to a request.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Run(HandlerId),
    Send,
}

impl App {
    /// Finds the target. Gives a step only if the request is answered without its body.
    #[inline]
    pub(super) fn admit(&self, state: &mut RequestState, exchange: &mut Exchange) -> Option<Step> {
        let request = &mut exchange.request;
        let refusal = match origins::intercept(self.image.site(), request) {
            Some(response) => response,
            None => match self.router.find(&request.head.method, request.head.uri.path()) {
                Err(miss) => miss.into(),
                Ok(target) => {
                    if let Target::Route(id) = target {
                        request.patterns[1].clone_from(&self.router[id].pattern);
                    }
                    state.target = Some(target);
                    return None;
                }
            },
        };
        Some(self.refuse(state, exchange, refusal))
    }

    /// The step after the hook that ran last, or after none.
    #[inline]
    pub(super) fn proceed(
        &self,
        state: &RequestState,
        exchange: &mut Exchange,
        last: Option<HandlerId>,
    ) -> Step {
        let Exchange { request, response, .. } = exchange;
        match (self.router.hook_after(last, request.head.uri.path()), state.target) {
            (Some(id), _) | (None, Some(Target::Route(id))) => return Step::Run(id),
            (None, Some(Target::File(at))) => self.files[at].serve(&request.head, response),
            (None, Some(Target::Folder(at))) => {
                self.files[at].redirect_to_folder(&request.head, response)
            }
            (None, None) => {}
        }
        Step::Send
    }

    /// The step after a run.
    #[inline]
    pub(super) fn after(
        &self,
        state: &mut RequestState,
        exchange: &mut Exchange,
        id: HandlerId,
        outcome: Result<(), RuntimeError>,
    ) -> Step {
        let is_over = exchange.is_aborted || exchange.response.status.as_u16() >= 300;
        match (self.router[id].method, outcome) {
            (route::Method::Error, outcome) => after_error_hook(state, exchange, outcome),
            (_, Err(error)) => self.fail(state, exchange, error),
            (route::Method::Before, Ok(())) if !is_over => self.proceed(state, exchange, Some(id)),
            (_, Ok(())) => Step::Send,
        }
    }

    #[cold]
    fn fail(&self, state: &mut RequestState, exchange: &mut Exchange, error: RuntimeError) -> Step {
        let response = match (error.fault(), self.settings.is_development) {
            (Fault::Native(cause), _) if cause.is::<Overloaded>() => {
                StatusCode::SERVICE_UNAVAILABLE.into()
            }
            (_, shows_cause) => {
                let cause =
                    if shows_cause { error.with_callers() } else { "see the server's log".into() };
                Outgoing::plain(
                    StatusCode::INTERNAL_SERVER_ERROR,
                    format!("Flint runtime error: {cause}"),
                )
            }
        };
        state.error = Some(error);
        self.refuse(state, exchange, response)
    }

    /// Replaces all that the runs have built with an error response of the server's own, or with
    /// what an `ERROR` hook makes of it.
    #[cold]
    pub(super) fn refuse(
        &self,
        state: &mut RequestState,
        exchange: &mut Exchange,
        mut plain: Outgoing,
    ) -> Step {
        if plain.status == StatusCode::SERVICE_UNAVAILABLE {
            plain.headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        }
        (state.target, state.usage, exchange.session) = (None, None, None);
        let is_shaped = matches!(plain.status.as_u16(), 404 | 405 | 413 | 500);
        let hook = self.router.error_hook(exchange.request.head.uri.path()).filter(|_| is_shaped);
        match hook {
            Some(_) => {
                exchange.response = Outgoing { status: plain.status, ..Outgoing::default() };
                state.plain = Some(plain.into());
            }
            None => exchange.response = plain,
        }
        hook.map_or(Step::Send, Step::Run)
    }

    #[inline]
    pub(super) fn build_answer(&self, state: RequestState, mut exchange: Box<Exchange>) -> Answer {
        let Exchange { request, response, session, .. } = &mut *exchange;
        if let Some((session, sessions)) = session.as_ref().zip(self.sessions.as_ref()) {
            sessions.close(session, &mut response.headers);
        }
        origins::mark(self.image.site(), &request.head.headers, &mut response.headers);
        // The request's header map is no longer needed, so the response reuses its allocation.
        if response.headers.capacity() == 0 {
            request.head.headers.clear();
            std::mem::swap(&mut request.head.headers, &mut response.headers);
        }
        let mut response = std::mem::take(response).into_response();
        if request.head.method == Method::HEAD {
            // The length in an answer to HEAD must be what GET would send. So it is left out if
            // other code handles GET.
            let length = std::mem::take(response.body_mut()).0.len();
            if length > 0 && self.is_as_for_get(state.target, request.head.uri.path()) {
                response.headers_mut().insert(CONTENT_LENGTH, length.into());
            }
        }
        let request_bytes = state.has_read_body.then_some(request.body.len());
        let pattern = request.patterns[1].take();
        Answer { response, error: state.error, notes: state.notes, pattern, request_bytes }
    }

    fn is_as_for_get(&self, target: Option<Target>, path: &str) -> bool {
        let code = |id: HandlerId| (self.router[id].module, self.router[id].address);
        match (target, self.router.find(&Method::GET, path)) {
            (Some(Target::Route(head)), Ok(Target::Route(get))) => code(head) == code(get),
            (target, _) => !matches!(target, Some(Target::Route(_))),
        }
    }
}

#[cold]
fn after_error_hook(
    state: &mut RequestState,
    exchange: &mut Exchange,
    outcome: Result<(), RuntimeError>,
) -> Step {
    let mut plain = state.plain.take().unwrap_or_default();
    if let Err(error) = outcome {
        state.notes.push(format!("the ERROR hook failed: {}", error.with_callers()));
        (exchange.response, exchange.session) = (*plain, None);
    } else if let Some(methods) = plain.headers.remove(ALLOW) {
        exchange.response.headers.entry(ALLOW).or_insert(methods);
    }
    Step::Send
}

impl From<Miss> for Outgoing {
    fn from(miss: Miss) -> Outgoing {
        match miss {
            Miss::NoPath => StatusCode::NOT_FOUND.into(),
            Miss::ParameterNotUtf8 => {
                Outgoing::plain(StatusCode::BAD_REQUEST, "A path parameter is not UTF-8")
            }
            Miss::OtherMethods(methods) => {
                let names: Vec<&str> = methods.into_iter().map(|method| method.name()).collect();
                let mut response = Outgoing::from(StatusCode::METHOD_NOT_ALLOWED);
                response.headers.extend(names.join(", ").parse().map(|names| (ALLOW, names)));
                response
            }
        }
    }
}
