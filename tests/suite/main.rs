//! The tests that use Flint from outside: through its binary and its public API.

mod generate;
mod interpreter;
mod layout;
mod loader;
mod model;
mod outcome;
mod scripts;
mod support;
