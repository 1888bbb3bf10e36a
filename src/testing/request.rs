//! `test.request`: a route's answer, with no socket.

use crate::http::{App, message};
use crate::isa::signature::Effect::Waits;
use crate::value::types::OBJECT;
use crate::vm::Natives;

#[derive(Debug, thiserror::Error)]
enum RequestError {
    #[error("this native works only in a test, under `flint test`")]
    NoTest,
    #[error("the path must start with `/`")]
    Path,
}

pub(super) fn install(natives: &mut Natives, app: Option<App>) {
    let summary = "A route's answer to a method and a path, with a body and headers.";
    natives.define_raw(
        "test.request",
        Waits.of(message::PARAMETERS, OBJECT, summary).optional(2),
        move |call| {
            let app = app.as_ref().ok_or(RequestError::NoTest)?;
            if !call.argument::<&str>(1)?.starts_with('/') {
                return Err(RequestError::Path.into());
            }
            let (answer, printed) = app.answer_here(message::read_request(call)?, |_| {});
            call.write(&printed)?;
            let (head, body) = answer.response.into_parts();
            message::describe(
                call,
                head.status,
                &head.headers,
                &String::from_utf8_lossy(body.as_ref()),
            )
        },
    );
}
