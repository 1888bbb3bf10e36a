//! Each native, on arguments that are large or unfold into far more than they hold.

use std::time::Duration;

use super::{Harness, allocator, combinations, counts, signatures};
use crate::isa::signature::{Effect, Signature};
use crate::value::{Census, Types};
use crate::vm::POLLS;
use crate::{Fault, Json, Limits, Natives, Program, Register, Value, Vm};

const LARGE: usize = 1 << 20;
const ROOM: usize = 32 << 10;

/// These go through their arguments at most once, and about as fast as memory is copied. So the run
/// may stop after them. Any other native has to look at the clock while it works.
const SINGLE_PASS: &str = "arena.alias arena.get arena.record arena.set arena.store assert.fail \
    assert.traps assert.true env.get http.cookie http.form http.header http.html http.param http.query \
    http.redirect http.set_cookie http.set_header http.text io.write json.delete json.from_str json.get \
    json.has json.len json.merge json.push json.set json.to_str json.type string.concat \
    string.ends_with string.equals string.len string.slice string.starts_with arena.array bytes.at \
    bytes.concat bytes.from_str bytes.len bytes.slice bytes.to_str io.write_error json.append json.array \
    json.at json.pick json.put json.slice string.code_at string.compare time.format time.parse \
    http.bytes http.file http.file_name http.form_all http.header_all http.keep http.kept http.query_all \
    session.get ui.own_url";

/// Two values that unfold into 2⁴⁰ equal items, and share them in different ways.
fn tangle(stride: usize) -> Json {
    let level = |below: Vec<Json>, _| {
        let pair =
            |at: usize| Json::array([0, 1].map(|by| below[(at * stride + by) % 307].clone()));
        (0..307).map(|at| pair(at).unwrap()).collect()
    };
    Json::array((0..40).fold(vec![Json::NULL; 307], level)).unwrap()
}

fn samples() -> Vec<Value> {
    let texts = ["<ß\"", " ", "0", "int|", "."].map(|piece| piece.repeat(LARGE / piece.len()));
    let lists = format!("[{}0]", "[0],".repeat(LARGE / 4));
    let fields = (0..LARGE / 48).map(|number| (number.to_string(), Json::NULL));
    let json = [
        Json::array(vec![Json::from("some text that is not short"); LARGE / 16]).unwrap(),
        Json::object(fields).unwrap(),
        Json::from(texts[0].as_str()),
        tangle(2),
        tangle(3),
    ];
    let others = [
        0.into(),
        1_000_000.into(),
        "".into(),
        "ab".into(),
        lists.into(),
        vec![b'0'; LARGE].into(),
    ];
    texts.into_iter().map(Value::from).chain(others).chain(json.map(Value::from)).collect()
}

/// Runs `test` for each native, with the calls to try.
fn for_each_native(test: impl Fn(&str, &Signature, &[(&Harness, Vec<Value>)])) {
    let samples = samples();
    for (name, signature) in signatures() {
        let fitting = |position| {
            let fits = |value: &&Value| Types::of(value).is_within(signature.parameter(position));
            samples.iter().filter(fits).cloned().collect::<Vec<_>>()
        };
        // The controls share their code, so each gets only a few of the many combinations.
        let step = if name.starts_with("ui.") { 23 } else { 1 };
        let harnesses: Vec<_> =
            counts(&signature).map(|it| (it, Harness::new(&name, &signature, it))).collect();
        let calls = harnesses.iter().flat_map(|(count, harness)| {
            let choices: Vec<_> = (0..*count).map(fitting).collect();
            let all =
                if choices.iter().any(Vec::is_empty) { Vec::new() } else { combinations(&choices) };
            let step = if *count > 2 { step * 5 } else { step };
            all.into_iter().step_by(step).map(move |arguments| (harness, arguments))
        });
        test(&name, &signature, &calls.collect::<Vec<_>>());
    }
}

fn held_by(values: &[Value]) -> usize {
    let never = &mut || false;
    let mut census = Census::new(never);
    assert!(values.iter().all(|value| census.add(value).is_ok()));
    census.bytes
}

#[test]
fn a_native_keeps_only_the_memory_that_it_asked_for() {
    for_each_native(|name, _, calls| {
        for (harness, arguments) in calls {
            let held = held_by(arguments) + LARGE;
            let limits = Limits::default().with_memory(held + ROOM);
            let outcome = harness.call(arguments, LARGE as i64, |vm| vm.set_limits(limits));
            // A census may be put off by an eighth, and spare capacity is not counted.
            let granted = 3 * (ROOM + held / 8) as isize;
            let kept = outcome.ok().flatten().map_or(0, |returned| returned.bytes_kept);
            assert!(kept <= granted, "{name} kept {kept} bytes for {arguments:?}");
            let peak = allocator::peak_bytes();
            assert!(peak <= granted + held as isize, "{name} took {peak} bytes for {arguments:?}");
        }
    });
}

#[test]
fn a_native_that_can_work_for_long_stops_at_the_deadline() {
    let limits = Limits::default().with_timeout(Duration::ZERO);
    for_each_native(|name, signature, calls| {
        let (mut has_large_input, mut has_stopped) = (false, false);
        for (harness, arguments) in calls {
            let outcome = harness.call(arguments, LARGE as i64, |vm| {
                vm.set_limits(limits);
                POLLS.set(0);
            });
            has_large_input |= held_by(arguments) >= LARGE;
            if POLLS.get() > 0 {
                let error = outcome.err().unwrap_or_else(|| panic!("{name} went on"));
                assert!(matches!(error.fault(), Fault::Timeout(_)), "{name}: {error}");
                assert_eq!((POLLS.get(), error.address().unwrap().0), (1, 0), "{name}");
                has_stopped = true;
            }
        }
        // A control without parameters only appends, and one that waits keeps the deadline itself.
        let is_exempt = SINGLE_PASS.split_whitespace().any(|it| it == name)
            || name.starts_with("ui.") && signature.arity.max == 1
            || matches!(signature.effect, Effect::Waits | Effect::Suspends);
        assert!(has_stopped || is_exempt || !has_large_input, "{name} never looks at the clock");
    });
}

#[test]
fn a_container_that_has_shrunk_holds_little_more_than_it_counts_as() {
    let source = "ncallr r0, json.object\nncallr r3, json.array\nmov r1, 0\n\
        fill: ncallr r2, string.from_int, r1\nncallr r0, json.set, r0, r2, r3\ninc r1\ncmp r1, 5000\njl fill\n\
        empty: dec r1\nncallr r2, string.from_int, r1\nncallr r0, json.delete, r0, r2\ncmp r1, r4\njg empty";
    let program = Program::new(&crate::compile(source).unwrap(), &Natives::standard());
    for fields in [0, 1, 7, 8, 9, 16, 17, 63, 64, 1000, 2048] {
        let mut vm = Vm::new(&program);
        vm.set_register(Register::R4, fields);
        vm.run().unwrap();
        let object = vm.register(Register::R0).clone();
        let counted = held_by(std::slice::from_ref(&object));
        drop(vm);
        allocator::start_counting();
        drop(object);
        assert!(-allocator::live_bytes() <= 3 * counted as isize, "{fields} fields");
    }
}
