//! The tests that use Flint from outside: through its binary and its public API.

mod cli;
mod disassembly;
mod generate;
mod interpreter;
mod layout;
mod loader;
mod model;
mod natives;
mod outcome;
mod parser;
mod scripts;
mod support;
