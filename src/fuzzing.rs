//! Ways in for the fuzz targets, to the parsers that the API does not reach by itself.

use std::collections::BTreeMap;

use crate::check::Checker;
use crate::compile::{Inputs, Plan};
use crate::image::format::FileInfo;
use crate::image::migration::Engine;
use crate::isa::signature::Signatures;

/// What `flint fmt` makes of a file, if that parses.
pub fn format(path: &str, bytes: &[u8]) -> Option<Vec<u8>> {
    crate::editor::format_file(path, bytes).ok()
}

/// How many warnings the checker has for a file, if that compiles.
pub fn check(path: &str, bytes: &[u8]) -> Option<usize> {
    thread_local!(static SIGNATURES: Signatures = crate::cli::natives::for_checking().signatures());
    let inputs = Inputs::new(BTreeMap::from([(path.to_owned(), bytes.to_vec())]));
    let image = &Plan { roots: vec![path.into()], ..Plan::default() }.compile(&inputs).ok()?.image;
    let source_of = &|file: &FileInfo| inputs.load_source(&file.id.path).ok();
    let count =
        |signatures: &_| Checker { image, signatures, engine: None, source_of }.warnings().len();
    Some(SIGNATURES.with(count))
}

/// Whether a text is a valid `flint.toml`.
pub fn is_manifest(text: &str) -> bool {
    crate::project::manifest::parse(text).is_ok()
}

/// Whether a text can be cut into the steps of a migration, for SQLite and for PostgreSQL.
pub fn is_migration(text: &str) -> [bool; 2] {
    [Engine::Sqlite, Engine::Postgres]
        .map(|engine| crate::db::script::Script::parse(text, engine).is_ok())
}

#[test]
fn each_reaches_its_parser() {
    assert_eq!(format("a.fl", b"INC  r0").as_deref(), Some(&b"    inc r0\n"[..]));
    assert_eq!(check("a.fl", b"hlt\ninc r0"), Some(1));
    assert!(is_manifest("project.name = 'a'") && !is_manifest(""));
    assert_eq!(is_migration("CREATE TABLE a (b int);"), [true; 2]);
}
