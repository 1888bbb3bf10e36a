//! Times Flint beside its peers, in one run. `docs/performance.md` has the method and the figures.
//!
//! `cargo bench` runs every part, and `cargo bench -- kernels large` only those named.

#[path = "../../src/bin/flint/allocator.rs"]
mod allocator;
mod bare;
mod editing;
mod http;
mod json;
mod kernels;
mod large;
mod literals;
mod load;
mod lua;
mod measure;
mod programs;
mod shop;
mod site;
mod warmup;

use std::process::{Command, ExitCode};

use measure::Outcome;

/// The bare server gets the allocator that the `flint` binary has.
#[global_allocator]
static ALLOCATOR: allocator::Allocator = allocator::Allocator;

type Part = (&'static str, fn() -> Outcome);

const PARTS: &[Part] = &[
    ("programs", programs::run),
    ("rewritten", programs::rewritten),
    ("literals", literals::run),
    ("kernels", kernels::run),
    ("frames", kernels::frames),
    ("warmup", warmup::run),
    ("json", json::run),
    ("large", large::run),
    ("editing", editing::run),
    ("embedding", embedding),
    ("http", http::run),
    ("features", http::features),
    ("shop", shop::run),
    ("site", site::run),
];

/// In a crate of its own, so that its peer stays out of this one's build.
fn embedding() -> Outcome {
    let manifest = measure::folder().join("mlua/Cargo.toml");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["run", "--quiet", "--release", "--manifest-path"]).arg(manifest);
    cargo.args(["--target-dir", concat!(env!("CARGO_TARGET_TMPDIR"), "/mlua")]);
    print!("{}", measure::time(&mut cargo)?.output);
    Ok(())
}

fn main() -> ExitCode {
    if std::env::args().any(|arg| arg == bare::FLAG) {
        return bare::serve().map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS);
    }
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    if let Some(unknown) = wanted.iter().find(|name| PARTS.iter().all(|part| part.0 != *name)) {
        let names: Vec<&str> = PARTS.iter().map(|part| part.0).collect();
        eprintln!("no part is named `{unknown}`; there are {}", names.join(", "));
        return ExitCode::FAILURE;
    }
    for (name, run) in PARTS {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            println!("\n== {name}");
            if let Err(error) = run() {
                eprintln!("{error}");
                return ExitCode::FAILURE;
            }
        }
    }
    ExitCode::SUCCESS
}
