//! What the targets have in common.

#[path = "../suite/layout.rs"]
pub mod layout;
#[path = "../suite/outcome.rs"]
pub mod outcome;

use flint::{Compiler, Image, Jit, Limits, Natives, Program, Vm};

/// Compiles a file. Whatever compiles must run, link and be checked, and whatever does not must say so briefly.
pub fn compile(name: &str, bytes: &[u8]) {
    match Compiler::new().compile_sources([(name, bytes)]) {
        Ok(build) => {
            exercise(&build.image, Jit::Off);
            assert!(flint::fuzzing::check(name, bytes).is_some());
        }
        Err(error) => {
            let text = error.to_string();
            assert!(text.len() < 20_000 && !text.contains("image is invalid"), "{text}");
        }
    }
}

/// Runs each module within small limits, and links the image into another.
pub fn exercise(image: &Image, jit: Jit) {
    thread_local!(static NATIVES: Natives = Natives::standard().only(&[
        "arena", "assert", "debug", "json", "math", "string", "ui",
    ]));
    for name in image.module_names() {
        let program = NATIVES.with(|natives| Program::of_module(image, name, natives));
        let mut vm = Vm::new(&program.expect("the image named it"));
        vm.set_limits(Limits::default().with_budget(2000).with_memory(1 << 20));
        vm.set_jit(jit);
        vm.capture_output();
        if let Err(error) = vm.run() {
            assert!(!matches!(error.fault(), flint::Fault::Panic(_)), "{error}");
            assert!(!error.to_string().is_empty() && error.callers().count() <= 1024);
        }
    }
    let files = [("root.fl", &b"use \"library.flb\""[..]), ("library.flb", image.as_bytes())];
    let _ = Compiler::new().compile_sources(files);
}
