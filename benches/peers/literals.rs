//! A literal as an argument, against the `mov` that it replaces. Below 1, the literal is faster.

use std::fs;

use crate::measure::{Outcome, best_of, flint_run};

/// A call with `{}` for its last argument, and the literal that goes there.
const CALLS: [(&str, &str); 5] = [
    ("json.get, r8, {}", "\"key\""),
    ("json.has, r8, {}", "\"a key of more than fifteen bytes\""),
    ("math.max, r0, {}", "7"),
    ("math.min, r9, {}", "2.5"),
    ("string.starts_with, r10, {}", "\"te\""),
];
const SET_UP: &str = "ncallr r8, json.object, \"key\", 1\nmov r9, 0.5\nmov r10, \"text\"";

pub fn run() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let [literal, moved] = ["literal.fl", "moved.fl"].map(|name| scratch.path().join(name));
    let program = |step: String| {
        format!("{SET_UP}\nagain:\n{}inc r0\ncmp r0, 5_000_000\njl again", step.repeat(4))
    };
    println!("{:24}{:>12}{:>9}", "native", "interpreter", "default");
    for (call, value) in CALLS {
        let line = |argument| format!("ncallr r2, {}\n", call.replace("{}", argument));
        fs::write(&literal, program(line(value)))?;
        fs::write(&moved, program(format!("mov r1, {value}\n{}", line("r1"))))?;
        let ratio = |jit| -> Outcome<f64> {
            let commands = [&literal, &moved].map(|file| flint_run(file, "none", jit));
            best_of(9, commands, "").map(|[literal, moved]| literal / moved)
        };
        let name = call.split(',').next().unwrap_or_default();
        println!("{name:24}{:12.2}{:9.2}", ratio("off")?, ratio("auto")?);
    }
    Ok(())
}
