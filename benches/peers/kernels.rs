//! The same small programs in Flint and in Lua. A ratio above 1 means that Flint is faster.

use crate::measure::{Outcome, best_of, command, folder, geometric_mean};

const NUMERIC: &[&str] = &["arith", "collatz", "fib", "integrate", "sieve"];
const NATIVES: &[&str] = &["records", "text"];

pub fn run() -> Outcome {
    println!(
        "{:14}{:>17}{:>13}{:>16}",
        "kernel", "interpreter/lua", "default/lua", "default/luajit"
    );
    let numeric = measure(NUMERIC)?;
    let natives = measure(NATIVES)?;
    print_mean("numeric five", &numeric);
    print_mean("all seven", &[numeric, natives].concat());
    Ok(())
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
        let flint = |jit| {
            let mut flint =
                command(&folder, "flint", &["run", &format!("{name}.fl"), "--budget", "none"]);
            flint.env("FLINT_JIT", jit);
            flint
        };
        let (plain, tuned) = (format!("{name}.lua"), format!("{name}.luajit.lua"));
        let for_luajit = if folder.join(&tuned).exists() { &tuned } else { &plain };
        let commands = [
            flint("off"),
            flint("auto"),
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
