//! The tests that use Flint from outside: through its binary and its public API.

mod arena;
mod cache;
mod checker;
mod cli;
#[cfg(unix)]
mod database;
mod disassembly;
mod docs;
#[cfg(unix)]
mod editor;
mod embedding;
#[cfg(target_arch = "x86_64")]
mod engines;
#[cfg(target_os = "linux")]
mod executables;
#[cfg(unix)]
mod ffi;
#[cfg(unix)]
mod files;
#[cfg(unix)]
mod from_0_4;
mod generate;
#[cfg(unix)]
mod golden;
#[cfg(unix)]
mod http;
mod interpreter;
mod layout;
mod linking;
#[cfg(unix)]
mod links;
mod loader;
#[cfg(target_arch = "x86_64")]
mod machine_code;
#[cfg(unix)]
mod make;
mod model;
mod natives;
mod outcome;
mod overwriting;
#[cfg(unix)]
mod pages;
mod parser;
mod projects;
mod results;
mod scripting;
mod scripts;
mod support;
mod test_runner;
mod value_programs;
mod values;
