//! The library, as a host uses it.

use std::sync::mpsc;
use std::time::Duration;

use flint::Register::{R0, R1, R2, R3};
use flint::{
    Call, Compiler, Fault, Image, Json, Limits, LoadError, NativeError, Natives, Program, Type,
    Value, Vm,
};

use crate::outcome::{Outcome, vm_for};
use crate::support::Sandbox;

const DOUBLE: &str = "double: add r0, r0, r0\nret";

fn vm_with(source: &str, natives: &Natives) -> Vm {
    let mut vm = Vm::new(&Program::new(&flint::compile(source).unwrap(), natives));
    vm.capture_output();
    vm
}

fn vm(source: &str) -> Vm {
    vm_with(source, &Natives::standard())
}

fn double(vm: &mut Vm, number: i64) -> Option<i64> {
    vm.set_register(R0, number);
    vm.call("double").unwrap();
    vm.register(R0).as_int()
}

macro_rules! assert_fault {
    ($result:expr, $($pattern:tt)+) => {{
        let error = $result.unwrap_err();
        assert!(matches!(error.fault(), $($pattern)+), "{error}");
    }};
}

#[test]
fn files_compile_save_and_load() {
    let sandbox = Sandbox::new();
    sandbox.write("main.fl", "use \"lib/double.fl\"");
    sandbox.write("lib/double.fl", DOUBLE);
    let build = Compiler::new().compile_file(sandbox.path("main.fl")).unwrap();
    let inputs = ["lib/double.fl", "main.fl"].map(|it| sandbox.path(it).canonicalize().unwrap());
    assert_eq!(build.inputs, inputs);
    build.image.save(sandbox.path("main.flb")).unwrap();
    let image = Image::open(sandbox.path("main.flb")).unwrap();
    sandbox.write("main.flb", "overwritten");
    assert_eq!(double(&mut vm_for(&image), 21), Some(42));
}

#[test]
fn compile_and_load_errors_are_typed() {
    let error = flint::compile("hlt\njmp nowhere").unwrap_err();
    let place = &error.errors()[0].location;
    assert_eq!((place.file.as_str(), place.line, place.column), ("main.fl", Some(2), Some(5)));

    let mut bytes = flint::compile(DOUBLE).unwrap().as_bytes().to_vec();
    assert!(matches!(Image::open(Sandbox::new().path("none.flb")), Err(LoadError::Io(_))));
    assert!(matches!(Image::from_bytes(DOUBLE.as_bytes()), Err(LoadError::NotAnImage)));
    *bytes.last_mut().unwrap() ^= 1;
    assert!(matches!(Image::from_bytes(bytes), Err(LoadError::Checksum)));
}

#[test]
fn bytes_run_in_place_at_every_alignment() {
    let source = "mov r0, 0x123456789AB\nmov r1, 1.5\nmov r2, \"é\"\nncall debug.print, r0, r1, r2";
    let original = flint::compile(source).unwrap();
    for offset in 0..16 {
        let bytes: &'static [u8] =
            &[&[0; 16][..offset], original.as_bytes()].concat().leak()[offset..];
        let image = Image::from_bytes(bytes).unwrap();
        assert_eq!(image.as_bytes().as_ptr(), bytes.as_ptr());
        assert_eq!(Outcome::of_run(&mut vm_for(&image), 10).output, "1250999896491 1.5 é\n");
    }
}

#[test]
fn threads_share_a_program_and_not_its_memory() {
    let source = "sum: mov r1, total\nload r2, [r1]\nadd r2, r2, r0\nstore [r1], r2\nret\n\
                  section .data\ntotal:\ndata 7";
    let program = &Program::new(&flint::compile(source).unwrap(), &Natives::new());
    std::thread::scope(|scope| {
        for step in 0..8i64 {
            scope.spawn(move || {
                let mut vm = Vm::new(program);
                vm.set_register(R0, step);
                (0..1000).for_each(|_| vm.call("sum").unwrap());
                assert_eq!(vm.register(R2).as_int(), Some(7 + step * 1000));
            });
        }
    });
}

#[test]
fn only_global_code_labels_can_be_called() {
    let mut vm = vm(&format!("{DOUBLE}\n.inner: ret\nsection .data\ncell:\ndata 1"));
    for name in ["triple", "cell", ".inner", ""] {
        assert_fault!(vm.call(name), Fault::UnknownLabel(label) if label == name);
    }
    assert_eq!(double(&mut vm, 4), Some(8));
}

#[test]
fn closures_get_typed_arguments() {
    let mut natives = Natives::new();
    natives.register("app.show", |a: i64, b: f64, c: bool, d: &str, e: &Json, f: &Value| {
        format!("{a} {b:?} {c} {d} {e} {f}")
    });
    let mut vm = vm_with("ncallr r3, app.show, r0, r0, r0, r1, r2, r1", &natives);
    vm.set_register(R0, 2);
    vm.set_register(R1, "text");
    vm.set_register(R2, "[1]".parse::<Json>().unwrap());
    vm.run().unwrap();
    assert_eq!(vm.register(R3).as_str(), Some("2 2.0 true text [1] text"));

    vm.set_register(R1, 0.5);
    assert_fault!(vm.run(), Fault::Type(it)
        if (it.argument, it.register, it.found) == (Some(4), Some(R1), Type::Float));
    let mut vm = vm_with("ncall app.show, r0", &natives);
    assert_fault!(vm.run(), Fault::ArgumentCount { found: 1, .. });
}

#[test]
fn host_state_belongs_to_one_vm_and_outlasts_a_reset() {
    let mut natives = Natives::new();
    natives.register("app.log", |call: &mut Call, line: String| -> Result<(), NativeError> {
        call.state::<Vec<String>>()?.push(line);
        Ok(())
    });
    let image = flint::compile("mov r0, \"hi\"\nncall app.log, r0").unwrap();
    let program = Program::new(&image, &natives);
    let mut vm = Vm::new(&program);
    vm.set_state(Vec::<String>::new());
    vm.run().unwrap();
    assert_fault!(Vm::new(&program).run(), Fault::Native(_));
    vm.reset();
    vm.run().unwrap();
    assert_eq!(vm.take_state::<Vec<String>>().unwrap(), ["hi", "hi"]);
}

#[test]
fn a_hosts_error_comes_back_by_downcast() {
    #[derive(Debug, PartialEq, thiserror::Error)]
    #[error("short by {0}")]
    struct Short(i64);

    let mut natives = Natives::new();
    natives.register("app.pay", || Err::<i64, _>(Short(5)));
    let error = vm_with("call pay\npay: ncall app.pay", &natives).run().unwrap_err();
    let Fault::Native(cause) = error.fault() else { panic!("{error}") };
    assert_eq!(cause.downcast_ref(), Some(&Short(5)));
    assert_eq!(error.to_string(), "main.fl:2: `app.pay`: short by 5");
    assert_eq!(error.callers().map(|it| it.line).collect::<Vec<_>>(), [Some(1)]);
}

#[test]
fn a_panicking_native_fails_only_its_run() {
    let mut natives = Natives::new();
    natives.register("app.bug", || -> i64 { panic!("a bug") });
    let mut vm = vm_with(&format!("ncall app.bug\n{DOUBLE}"), &natives);
    assert_fault!(vm.run(), Fault::Panic(message) if message == "a bug");
    assert_fault!(vm.resume(), Fault::NotResumable);
    assert_eq!(double(&mut vm, 1), Some(2));
}

#[test]
fn captured_output_is_taken_once_and_counts_as_memory() {
    let mut vm = vm("again: ncall debug.print, r0\njmp again");
    assert_fault!(vm.run_with_instruction_limit(4), Fault::Budget(4));
    assert_eq!((vm.take_output(), vm.take_output()), ("0\n0\n".into(), String::new()));
    vm.set_limits(Limits::default().with_memory(1000));
    assert_fault!(vm.run(), Fault::Memory(1000));
}

#[test]
fn a_reset_leaks_nothing() {
    let source = "jl bad\nje bad\njg bad\nleave\nbad: hlt\n\
                  dirty: mov r0, \"secret\"\nstore [r1], r0\nmov r1, 4095\nstore [r1], r0\n\
                  ncall debug.print, r0\ncmp r1, 0\npush r0\nenter a\ncall spin\nspin: jmp spin\n\
                  section .data\ncell:\ndata \"first\"";
    let (mut used, mut fresh) = (vm(source), vm(source));
    assert_fault!(used.call_with_instruction_limit("dirty", 50), Fault::Budget(_));
    used.reset();
    assert_eq!(Outcome::read(&mut used, Ok(())), Outcome::read(&mut fresh, Ok(())));
    assert_fault!(used.resume(), Fault::NotResumable);
    assert_eq!(Outcome::of_run(&mut used, 50), Outcome::of_run(&mut fresh, 50));
}

#[test]
fn a_reset_gives_back_the_memory_allowance() {
    let mut vm = vm("ncallr r1, string.concat, r0, r0\nncall debug.print, r1");
    vm.set_limits(Limits::default().with_memory(20_000));
    for _ in 0..50 {
        vm.set_register(R0, "x".repeat(1000));
        vm.run().unwrap();
        vm.reset();
    }
    vm.set_register(R0, "x".repeat(10_000));
    assert_fault!(vm.run(), Fault::Memory(20_000));
}

#[test]
fn a_hosts_result_counts_as_memory() {
    let mut natives = Natives::new();
    natives.register("app.large", || "x".repeat(2000));
    let mut vm = vm_with("ncallr r0, app.large", &natives);
    vm.set_limits(Limits::default().with_memory(1000));
    assert_fault!(vm.run(), Fault::Memory(1000));
}

#[test]
fn a_call_resumes_where_its_budget_ran_out() {
    let mut vm = vm("hlt\nf: call g\ninc r0\nret\ng: inc r0\ninc r0\nret");
    vm.set_limits(Limits::default().with_budget(2));
    assert_fault!(vm.call("f"), Fault::Budget(2));
    assert_eq!(vm.register(R0).as_int(), Some(1));
    assert_fault!(vm.resume(), Fault::Budget(2));
    vm.resume().unwrap();
    assert_eq!(vm.register(R0).as_int(), Some(3));
    assert_fault!(vm.resume(), Fault::NotResumable);
}

const WAIT_FOR_R1: &str = "spin: cmp r1, 0\nje spin";

#[test]
fn a_deadline_stops_an_endless_run_that_can_then_resume() {
    let mut vm = vm(WAIT_FOR_R1);
    vm.set_limits(Limits::default().with_budget(None).with_timeout(Duration::from_millis(1)));
    assert_fault!(vm.run(), Fault::Timeout(_));
    vm.set_limits(Limits::default());
    vm.set_register(R1, 1);
    vm.resume().unwrap();
}

#[test]
fn another_thread_cancels_a_run_that_can_then_resume() {
    let (started, has_started) = mpsc::channel();
    let mut natives = Natives::new();
    natives.register("app.started", move || started.send(()));
    let mut vm = vm_with(&format!("ncall app.started\n{WAIT_FOR_R1}"), &natives);
    vm.set_limits(Limits::default().with_budget(None));
    let handle = vm.cancel_handle();
    let runner = std::thread::spawn(move || (vm.run(), vm));
    has_started.recv().unwrap();
    handle.cancel();
    let (result, mut vm) = runner.join().unwrap();
    assert_fault!(result, Fault::Cancelled);
    vm.set_register(R1, 1);
    vm.resume().unwrap();
}

#[test]
fn a_cancellation_that_came_too_late_does_not_outlast_a_reset() {
    let mut vm = vm(DOUBLE);
    assert_eq!(double(&mut vm, 1), Some(2));
    vm.cancel_handle().cancel();
    vm.reset();
    assert_eq!(double(&mut vm, 2), Some(4));
}

#[test]
fn a_host_chooses_natives_and_can_ask_which_are_needed() {
    let source =
        "ncallr r0, time.now\nncallr r0, string.from, r0\nncall env.get, r0\nncall time.now";
    assert_eq!(flint::compile(source).unwrap().natives(), ["env.get", "string.from", "time.now"]);

    let mut natives = Natives::standard();
    natives.register("strings.secret", || 1);
    let natives = natives.only(&["string", "time.now"]);
    assert!(natives.names().all(|name| name.starts_with("string.") || name == "time.now"));
    assert_fault!(vm_with(source, &natives).run(), Fault::UnknownNative(name) if name == "env.get");
    let build = Compiler::new().check_against(&natives).compile_sources([("a.fl", source)]);
    let warnings: Vec<_> = build.unwrap().warnings.into_iter().map(|it| it.message).collect();
    assert_eq!(warnings, ["unknown native `env.get`"]);
}

#[test]
fn a_host_passes_and_gets_bytes() {
    let mut natives = Natives::standard();
    natives.register("app.reverse", |bytes: &[u8]| bytes.iter().rev().copied().collect::<Vec<_>>());
    let image =
        flint::compile("ncallr r0, app.reverse, r0\nncallr r0, bytes.concat, r0, r0").unwrap();
    let mut vm = Vm::new(&Program::new(&image, &natives));
    vm.set_register(R0, vec![1_u8, 0xFF]);
    vm.run().unwrap();
    assert_eq!(vm.register(R0).as_bytes(), Some(&[0xFF, 1, 0xFF, 1][..]));
    vm.set_limits(Limits::default().with_memory(1 << 20));
    vm.set_register(R0, vec![0_u8; 400_000]);
    assert!(matches!(vm.run().unwrap_err().fault(), Fault::Memory(_)));
}

#[test]
fn a_host_error_keeps_its_type_whatever_its_kind_and_a_panic_is_not_caught() {
    let mut natives = Natives::new();
    natives.register("app.plain", || Err::<(), _>(std::fmt::Error));
    natives.register("app.chosen", || {
        Err::<(), _>(
            flint::NativeError::from(std::fmt::Error).with_kind(flint::FailureKind::Network),
        )
    });
    natives.register("app.panic", || -> i64 { panic!("now") });
    let run = |source| {
        let mut vm = Vm::new(&Program::new(&flint::compile(source).unwrap(), &natives));
        vm.run().map(|()| vm.register(R0).as_json().unwrap().get("kind").unwrap().to_string())
    };
    assert_eq!(run("ntry r0, app.plain").unwrap(), "\"failed\"");
    assert_eq!(run("ntry r0, app.chosen").unwrap(), "\"network\"");
    let error = run("ncall app.chosen").unwrap_err();
    assert!(matches!(error.fault(), Fault::Native(error) if error.is::<std::fmt::Error>()));
    assert!(matches!(run("ntry r0, app.panic").unwrap_err().fault(), Fault::Panic(_)));
}
