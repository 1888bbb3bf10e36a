//! Holds every native to its signature and to the limits, so that a new one cannot forget them.

mod allocator;
mod limits;
mod signatures;

use std::sync::{Arc, Mutex};

use bytes::Bytes;
use hyper::Request;

use crate::cli::natives::for_checking as registry;
use crate::http::{App, Secrets, Settings};
use crate::isa::signature::{Effect, Signature, Signatures};
use crate::stdlib::Script;
use crate::value::types::{ANY, NONE};
use crate::{Call, Jit, Limits, Register, RuntimeError, Value, Vm};

fn signatures() -> Signatures {
    registry().signatures()
}

/// The numbers of arguments to try.
fn counts(signature: &Signature) -> impl Iterator<Item = usize> + use<> {
    signature.arity.min..=signature.arity.max.min(signature.arity.min + 2)
}

/// Every way to pick one value for each position, if those are few. Otherwise each value once.
fn combinations(choices: &[Vec<Value>]) -> Vec<Vec<Value>> {
    if choices.len() > 3 {
        let rounds = 0..choices.iter().map(Vec::len).max().unwrap_or(0);
        let pick = |round: usize| {
            choices.iter().map(|values| values[round % values.len()].clone()).collect()
        };
        return rounds.map(pick).collect();
    }
    choices.iter().fold(vec![Vec::new()], |starts, values| {
        let longer = |start: &Vec<Value>| {
            values
                .iter()
                .map(|value| [&start[..], std::slice::from_ref(value)].concat())
                .collect::<Vec<_>>()
        };
        starts.iter().flat_map(longer).collect()
    })
}

/// What was seen right after the native, while its result was alive.
#[derive(Clone)]
struct Returned {
    result: Value,
    bytes_kept: isize,
}

/// A handler that makes one call, with a request, a script's state and an arena at hand.
struct Harness {
    app: App,
    returned: Arc<Mutex<Option<Returned>>>,
}

impl Harness {
    /// The arena is opened by a run of its own, so that the limits apply to the call alone.
    fn new(name: &str, signature: &Signature, count: usize) -> Harness {
        let arguments: String = (0..count).map(|index| format!(", r{index}")).collect();
        let has_result = signature.result != NONE;
        let call = if has_result { "ncallr r15," } else { "ncall" };
        let source = format!(
            "route POST \"/\" -> handler\n\
             handler: {call} {name}{arguments}\nncall harness.look, r15\nret\n\
             set_up: ncall arena.open, r14\nmov r14, \"int\"\nncall arena.alloc, r14\n\
             mov r14, \"k:int, s:char\"\nncall arena.record, r14\nret"
        );
        let (returned, mut natives) = (Arc::new(Mutex::new(None)), registry());
        let seen = Arc::clone(&returned);
        let look = Effect::Impure.of(&[ANY], NONE, "");
        natives.define("harness.look", look, move |_: &mut Call, result: &Value| {
            let bytes_kept = allocator::live_bytes();
            *seen.lock().unwrap() = Some(Returned { result: result.publish().clone(), bytes_kept });
        });
        let image = crate::compile(&source).unwrap();
        Harness {
            app: App::new(
                &image,
                &natives,
                Settings { secrets: Secrets::for_development().ok(), ..Settings::of(&image) },
            ),
            returned,
        }
    }

    fn call(
        &self,
        arguments: &[Value],
        arena_bytes: i64,
        mut limit: impl FnMut(&mut Vm),
    ) -> Result<Option<Returned>, RuntimeError> {
        let request = Request::post("/").body(Bytes::from_static(b"[1]")).unwrap();
        let (answer, _) = self.app.answer_here(request, |vm| {
            vm.set_jit(Jit::Off);
            vm.set_limits(Limits::default());
            vm.set_state(Script::new(&[], std::io::empty()));
            vm.set_register(Register::R14, arena_bytes);
            vm.call("set_up").unwrap();
            Register::ALL
                .into_iter()
                .zip(arguments)
                .for_each(|(to, it)| vm.set_register(to, it.clone()));
            limit(vm);
            allocator::start_counting();
        });
        let returned = self.returned.lock().unwrap().take();
        answer.error.map_or(Ok(returned), Err)
    }
}
