//! Compiling, caching and loading a program of a million lines, beside `luac5.4` and `lua5.4`.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::measure::{Outcome, best_of, command, time};

/// Ten lines each. None of the functions is called.
pub const FLINT: &str = "f#:
    mov r1, \"text #\"
    add r0, r0, #
    cmp r0, 100
    jl .small
    mul r0, r0, 3
.small:
    ncallr r2, string.len, r1
    sub r0, r0, r2
    ret
";
const LUA: &str = "F[@] = function(a)
  local s = \"text @\"
  a = a + @
  if a >= 100 then
    a = a * 3
  end
  local n = #s
  a = a - n
  return a
end
";

pub fn repeat(template: &str, mark: char, lines: usize) -> String {
    (0..lines / 10).map(|number| template.replace(mark, &number.to_string())).collect()
}

pub fn run() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let here = scratch.path();
    fs::write(here.join("large.fl"), format!("hlt\n{}", repeat(FLINT, '#', 1_000_000)))?;
    fs::write(here.join("tenth.fl"), format!("hlt\n{}", repeat(FLINT, '#', 100_000)))?;
    fs::write(here.join("large.lua"), format!("F = {{}}\n{}", repeat(LUA, '@', 1_000_000)))?;
    let flint = |args: &str| command(here, "flint", &args.split(' ').collect::<Vec<_>>());
    let millis = |seconds: f64| seconds * 1000.0;

    let cached = || flint("build large.fl --cache-dir cache");
    time(&mut cached())?;
    let luac = command(here, "luac5.4", &["-o", "large.luac", "large.lua"]);
    let builds =
        [flint("build large.fl --no-cache"), luac, flint("build tenth.fl --no-cache"), cached()];
    let [compile, luac, tenth, hit] = best_of(5, builds, "")?;
    println!(
        "compile         {:7.1} ms  {:6.2} times as fast as luac5.4",
        millis(compile),
        luac / compile
    );
    println!(
        "a tenth of it   {:7.1} ms  {:6.2} times as fast as all of it",
        millis(tenth),
        compile / tenth
    );
    println!(
        "cache hit       {:7.1} ms  {:6.2} times as fast as compiling",
        millis(hit),
        compile / hit
    );
    println!("peak memory     {:7.1} MiB", peak_kib(here)? / 1024.0);

    let [load, lua] =
        best_of(20, [flint("run large.flb"), command(here, "lua5.4", &["large.luac"])], "")?;
    println!("load and run    {:7.1} ms  {:6.2} times as fast as lua5.4", millis(load), lua / load);

    fs::write(here.join("short.fl"), "mov r0, 1\nadd r0, r0, r0")?;
    for file in ["large.flb", "short.fl"] {
        let runs = ["auto", "off"].map(|jit| flint(&format!("run {file} --jit {jit}")));
        let [auto, off] = best_of(200, runs, "")?;
        println!(
            "{file:16}{:7.1} ms  {:6.2} times as long as with --jit off",
            millis(auto),
            auto / off
        );
    }
    for name in ["large", "short"] {
        time(&mut flint(&format!("build {name}.fl --no-cache")))?;
        time(&mut flint(&format!("build {name}.fl --no-cache --exe")))?;
        let runs = [Command::new(here.join(name)), flint(&format!("run {name}.flb"))];
        let [alone, run] = best_of(200, runs, "")?;
        let (label, millis) = (format!("{name}, --exe"), millis(alone));
        println!("{label:16}{millis:7.1} ms  {:6.2} times as long as flint run", alone / run);
    }
    Ok(())
}

/// As GNU time reports it.
fn peak_kib(folder: &Path) -> Outcome<f64> {
    let args =
        ["-f", "%M", "-o", "peak", env!("CARGO_BIN_EXE_flint"), "build", "large.fl", "--no-cache"];
    time(&mut command(folder, "time", &args))?;
    Ok(fs::read_to_string(folder.join("peak"))?.trim().parse()?)
}
