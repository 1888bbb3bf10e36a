//! The parser of control pages, and all that follows it.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shared::compile("pages/a.flint.ui", bytes));
