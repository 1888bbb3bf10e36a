//! The natives that parse text. The input's first byte picks one, and its lines are the arguments.

#![no_main]

use std::time::Duration;

use flint::{Fault, Limits, Natives, Program, Register, Vm};

const CALLS: [&str; 10] = [
    "regex.matches, r0, r1",
    "regex.find, r0, r1",
    "regex.replace, r0, r1, r2",
    "time.parse, r0",
    "time.format, 1700000000123, r0, r1",
    "jwt.verify, r0, r1",
    "string.format, r0, r1, r2",
    "string.to_float, r0",
    "bytes.from_base64, r0",
    "bytes.from_hex, r0",
];

fn bind(call: &str) -> Program {
    let (source, natives) = (format!("ncallr r0, {call}"), Natives::standard());
    let compiler = flint::Compiler::new().check_against(&natives);
    let build = compiler.compile_sources([("call.fl", source)]).unwrap();
    assert_eq!(build.warnings, []);
    Program::new(&build.image, &natives)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    thread_local!(static PROGRAMS: [Program; CALLS.len()] = CALLS.map(bind));
    let Some((choice, text)) = input.split_first() else { return };
    let mut vm = PROGRAMS.with(|all| Vm::new(&all[usize::from(*choice) % all.len()]));
    vm.set_limits(Limits::default().with_memory(8 << 20).with_timeout(Duration::from_millis(50)));
    for (register, line) in Register::ALL.into_iter().zip(String::from_utf8_lossy(text).split('\n'))
    {
        vm.set_register(register, line);
    }
    if let Err(error) = vm.run() {
        assert!(!matches!(error.fault(), Fault::Panic(_)), "{error}");
    }
});
