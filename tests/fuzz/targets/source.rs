//! The source parser, and all that follows it.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shared::compile("main.fl", bytes));
