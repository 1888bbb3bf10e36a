//! The formatter. It must keep what a file means, and leave its own output alone.

#![no_main]

use flint::Compiler;
use flint::fuzzing::format;
use shared::layout::instructions;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for name in ["a.fl", "a.flint.ui", "a.flint.html"] {
        let Some(formatted) = format(name, bytes) else { continue };
        assert_eq!(format(name, &formatted).as_ref(), Some(&formatted), "{name}");
        let [before, after] = [bytes, &formatted].map(|text| {
            let image = Compiler::new().compile_sources([(name, text)]).ok()?.image;
            Some(instructions(image.as_bytes()))
        });
        assert_eq!(before, after, "{name}");
    }
});
