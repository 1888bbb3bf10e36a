//! The tests that use Flint from outside: through its binary and its public API.

mod scripts;
mod support;
