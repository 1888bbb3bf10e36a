//! The way of one request: through its hooks to its handler or its file, and on an error to the
//! hook that shapes that.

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
pub(super) struct Journey {
    pub target: Option<Target>,
    /// What the hooks have used of the request's limits.
    pub usage: Option<Usage>,
    pub notes: Vec<String>,
    pub has_read_body: bool,
    error: Option<RuntimeError>,
    /// The server's own answer, for as long as an `ERROR` hook tries to do better.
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
    pub(super) fn admit(&self, journey: &mut Journey, exchange: &mut Exchange) -> Option<Step> {
        let request = &mut exchange.request;
        let refusal = match origins::intercept(self.image.site(), request) {
            Some(response) => response,
            None => match self.router.find(&request.head.method, request.head.uri.path()) {
                Err(miss) => miss.into(),
                Ok(target) => {
                    if let Target::Route(id) = target {
                        request.patterns[1].clone_from(&self.router[id].pattern);
                    }
                    journey.target = Some(target);
                    return None;
                }
            },
        };
        Some(self.refuse(journey, exchange, refusal))
    }

    /// The step after the hook that ran last, or after none.
    #[inline]
    pub(super) fn proceed(
        &self,
        journey: &Journey,
        exchange: &mut Exchange,
        last: Option<HandlerId>,
    ) -> Step {
        let Exchange { request, response, .. } = exchange;
        match (self.router.hook_after(last, request.head.uri.path()), journey.target) {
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
        journey: &mut Journey,
        exchange: &mut Exchange,
        id: HandlerId,
        outcome: Result<(), RuntimeError>,
    ) -> Step {
        let is_over = exchange.is_aborted || exchange.response.status.as_u16() >= 300;
        match (self.router[id].method, outcome) {
            (route::Method::Error, outcome) => after_error_hook(journey, exchange, outcome),
            (_, Err(error)) => self.fail(journey, exchange, error),
            (route::Method::Before, Ok(())) if !is_over => {
                self.proceed(journey, exchange, Some(id))
            }
            (_, Ok(())) => Step::Send,
        }
    }

    #[cold]
    fn fail(&self, journey: &mut Journey, exchange: &mut Exchange, error: RuntimeError) -> Step {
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
        journey.error = Some(error);
        self.refuse(journey, exchange, response)
    }

    /// Puts an answer of the server's own in the place of all that the runs have built.
    #[cold]
    pub(super) fn refuse(
        &self,
        journey: &mut Journey,
        exchange: &mut Exchange,
        mut plain: Outgoing,
    ) -> Step {
        if plain.status == StatusCode::SERVICE_UNAVAILABLE {
            plain.headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        }
        (journey.target, journey.usage, exchange.session) = (None, None, None);
        let is_shaped = matches!(plain.status.as_u16(), 404 | 405 | 413 | 500);
        let hook = self.router.error_hook(exchange.request.head.uri.path()).filter(|_| is_shaped);
        match hook {
            Some(_) => {
                exchange.response = Outgoing { status: plain.status, ..Outgoing::default() };
                journey.plain = Some(plain.into());
            }
            None => exchange.response = plain,
        }
        hook.map_or(Step::Send, Step::Run)
    }

    #[inline]
    pub(super) fn seal(&self, journey: Journey, mut exchange: Box<Exchange>) -> Answer {
        let Exchange { request, response, session, .. } = &mut *exchange;
        if let Some((session, sessions)) = session.as_ref().zip(self.sessions.as_ref()) {
            sessions.close(session, &mut response.headers);
        }
        origins::mark(self.image.site(), &request.head.headers, &mut response.headers);
        // The request's table of headers is free now, and saves making one.
        if response.headers.capacity() == 0 {
            request.head.headers.clear();
            std::mem::swap(&mut request.head.headers, &mut response.headers);
        }
        let mut response = std::mem::take(response).into_response();
        if request.head.method == Method::HEAD {
            // A length is sent only where it is surely that of the answer to a GET.
            let length = std::mem::take(response.body_mut()).0.len();
            if length > 0 && self.is_as_for_get(journey.target, request.head.uri.path()) {
                response.headers_mut().insert(CONTENT_LENGTH, length.into());
            }
        }
        let request_bytes = journey.has_read_body.then_some(request.body.len());
        let pattern = request.patterns[1].take();
        Answer { response, error: journey.error, notes: journey.notes, pattern, request_bytes }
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
    journey: &mut Journey,
    exchange: &mut Exchange,
    outcome: Result<(), RuntimeError>,
) -> Step {
    let mut plain = journey.plain.take().unwrap_or_default();
    if let Err(error) = outcome {
        journey.notes.push(format!("the ERROR hook failed: {}", error.with_callers()));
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
