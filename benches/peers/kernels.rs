//! The same small programs in Flint and in Lua. A ratio above 1 means that Flint is faster.

use std::path::PathBuf;

use crate::lua::{Ratios, compare, print_heading, print_mean};
use crate::measure::{Outcome, best_of, expected_output, flint_run, folder};

const NUMERIC: &[&str] = &["arith", "collatz", "fib", "integrate", "sieve"];
const NATIVES: &[&str] = &["records", "text"];
const OTHER_SHAPES: &[&str] = &["calls", "matrix", "mixed"];

pub fn run() -> Outcome {
    print_heading("kernel");
    let numeric = measure(NUMERIC)?;
    let natives = measure(NATIVES)?;
    print_mean("numeric five", &numeric);
    print_mean("all seven", &[numeric, natives].concat());
    print_mean("other three", &measure(OTHER_SHAPES)?);
    Ok(())
}

/// Fibonacci with frames, against the same with the stack.
pub fn frames() -> Outcome {
    let expected = expected_output(&folder().join("kernels"), "fib")?;
    for jit in ["off", "auto"] {
        let runs = ["fib_frames", "fib"].map(|kernel| flint_run(&source(kernel), "none", jit));
        let [frames, stack] = best_of(9, runs, &expected)?;
        println!("--jit {jit:5} frames take {:.2} times as long as push and pop", frames / stack);
    }
    Ok(())
}

fn source(kernel: &str) -> PathBuf {
    folder().join(format!("kernels/{kernel}.fl"))
}

fn measure(names: &[&str]) -> Outcome<Vec<Ratios>> {
    names.iter().map(|name| compare(&source(name), &folder().join("kernels"), name)).collect()
}
