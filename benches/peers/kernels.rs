//! The same small programs in Flint and in Lua. A ratio above 1 means that Flint is faster.

use std::process::Command;

use crate::measure::{Outcome, best_of, command, folder, geometric_mean};

const NUMERIC: &[&str] = &["arith", "collatz", "fib", "integrate", "sieve"];
const NATIVES: &[&str] = &["records", "text"];
const OTHER_SHAPES: &[&str] = &["calls", "matrix", "mixed"];

pub fn run() -> Outcome {
    println!(
        "{:14}{:>17}{:>13}{:>16}",
        "kernel", "interpreter/lua", "default/lua", "default/luajit"
    );
    let numeric = measure(NUMERIC)?;
    let natives = measure(NATIVES)?;
    print_mean("numeric five", &numeric);
    print_mean("all seven", &[numeric, natives].concat());
    print_mean("other three", &measure(OTHER_SHAPES)?);
    Ok(())
}

/// Fibonacci with frames, against the same with the stack.
pub fn frames() -> Outcome {
    let expected = std::fs::read_to_string(folder().join("kernels/fib.out"))?;
    for jit in ["off", "auto"] {
        let [frames, stack] = best_of(9, [flint("fib_frames", jit), flint("fib", jit)], &expected)?;
        println!("--jit {jit:5} frames take {:.2} times as long as push and pop", frames / stack);
    }
    Ok(())
}

fn flint(kernel: &str, jit: &str) -> Command {
    let args = ["run", &format!("{kernel}.fl"), "--budget", "none", "--jit", jit];
    command(&folder().join("kernels"), "flint", &args)
}

fn print_row(name: &str, [interpreter, default, luajit]: [f64; 3]) {
    println!("{name:14}{interpreter:17.2}{default:13.2}{luajit:16.2}");
}

fn print_mean(name: &str, rows: &[[f64; 3]]) {
    print_row(name, [0, 1, 2].map(|column| geometric_mean(rows.iter().map(|row| row[column]))));
}

fn measure(names: &[&str]) -> Outcome<Vec<[f64; 3]>> {
    let folder = folder().join("kernels");
    let row = |name: &&str| {
        let (plain, tuned) = (format!("{name}.lua"), format!("{name}.luajit.lua"));
        let for_luajit = if folder.join(&tuned).exists() { &tuned } else { &plain };
        let commands = [
            flint(name, "off"),
            flint(name, "auto"),
            command(&folder, "lua5.4", &[&plain]),
            command(&folder, "luajit", &[for_luajit]),
        ];
        let expected = std::fs::read_to_string(folder.join(format!("{name}.out")))?;
        let [interpreter, default, lua, luajit] = best_of(5, commands, &expected)?;
        let ratios = [lua / interpreter, lua / default, luajit / default];
        print_row(name, ratios);
        Ok(ratios)
    };
    names.iter().map(row).collect()
}
