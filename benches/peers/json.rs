//! Parsing and writing JSON, beside Bun. A ratio above 1 means that Flint is faster.

use crate::measure::{Outcome, best_of, command, expected_output, flint_run, folder};

pub fn run() -> Outcome {
    let folder = folder().join("json");
    // Bun takes long enough to start that whole processes would flatter Flint.
    let idle = [
        flint_run(&folder.join("idle.fl"), "none", "auto"),
        command(&folder, "bun", &["--require", "./records.js", "--eval", "0"]),
    ];
    let [flint_start, bun_start] = best_of(9, idle, "")?;
    for name in ["parse", "stringify"] {
        let commands = [
            flint_run(&folder.join(format!("{name}.fl")), "none", "auto"),
            command(&folder, "bun", &[format!("{name}.js")]),
        ];
        let [flint, bun] = best_of(5, commands, &expected_output(&folder, name)?)?;
        let (flint, bun) = (flint - flint_start, bun - bun_start);
        println!(
            "{name:10}{:7.0} ms  {:5.2} times as fast as Bun's JSON.{name}",
            flint * 1e3,
            bun / flint
        );
    }
    Ok(())
}
