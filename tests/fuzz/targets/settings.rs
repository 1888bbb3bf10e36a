//! A manifest, a migration, and the options of a database's URL. Nothing is opened.

#![no_main]

use flint::Database;
use flint::fuzzing::{is_manifest, is_migration};

libfuzzer_sys::fuzz_target!(|text: &str| {
    is_manifest(text);
    is_migration(text);
    for scheme in ["postgres://", "sqlite:"] {
        let _ = Database::new(&format!("{scheme}{text}"));
    }
});
