//! A signature says what its native does, and the manual lists the same natives.

use std::path::Path;

use super::{Harness, combinations, counts, signatures};
use crate::value::Types;
use crate::value::types::{
    ANY, ARRAY, BOOL, BYTES, DATA, INT, JSON, JSON_STR, KEY, NUMBER, OBJECT, STORABLE, STR,
};
use crate::{Json, Value};

fn samples() -> Vec<Value> {
    let json = ["null", "true", "1", "0.5", "\"k\"", "[\"k\"]", "{\"k\":1}"];
    let json = json.map(|text| text.parse::<Json>().unwrap().into());
    [0.into(), 1.into(), 0.5.into(), "k".into(), "1".into(), b"k"[..].into()]
        .into_iter()
        .chain(json)
        .collect()
}

#[test]
fn a_native_takes_and_gives_only_the_types_in_its_signature() {
    let mut successes = 0;
    for (name, signature) in signatures() {
        for count in counts(&signature) {
            let harness = Harness::new(&name, &signature, count);
            for arguments in combinations(&vec![samples(); count]) {
                let Ok(Some(returned)) = harness.call(&arguments, 64, |_| {}) else { continue };
                let types: Vec<Types> = arguments.iter().map(Types::of).collect();
                for (position, types) in types.iter().enumerate() {
                    assert!(types.is_within(signature.parameter(position)), "{name} {arguments:?}");
                }
                let declared = signature.result_for(&types);
                let is_declared = Types::of(&returned.result).is_within(declared);
                assert!(
                    is_declared || signature.result == Types::default(),
                    "{name} {arguments:?}"
                );
                successes += 1;
            }
        }
    }
    assert!(successes > 2000, "{successes}");
}

#[test]
fn each_native_has_a_summary_and_is_in_the_manual() {
    let pages = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs")).unwrap();
    let manual: String =
        pages.filter_map(|it| std::fs::read_to_string(it.unwrap().path()).ok()).collect();
    for (name, signature) in signatures() {
        assert!(signature.summary.ends_with('.'), "{name}");
        // The controls have a table of their own, without their namespace.
        assert!(name.starts_with("ui.") || manual.contains(&format!("`{name}")), "{name}");
    }
}

/// Where a row of the manual lists plain types, they are those of the signature.
#[test]
fn the_manual_gives_each_native_the_types_of_its_signature() {
    let types_of = |word: &str| match word {
        "num" => Some(NUMBER),
        "data" => Some(DATA),
        "any" => Some(ANY),
        _ => [INT, STR, BYTES, JSON, ARRAY, OBJECT, JSON_STR, BOOL, KEY]
            .into_iter()
            .find(|it| it.to_string() == word),
    };
    let (signatures, mut rows) = (signatures(), 0);
    for line in
        [include_str!("../../docs/natives.md"), include_str!("../../docs/http.md")].concat().lines()
    {
        let ["", name, arguments, ..] = line.split('|').map(str::trim).collect::<Vec<_>>()[..]
        else {
            continue;
        };
        let Some(signature) = signatures.get(name.trim_matches('`')) else { continue };
        let words = arguments.split(", ").filter(|word| !word.is_empty());
        let Some(listed) = words.map(types_of).collect::<Option<Vec<_>>>() else { continue };
        assert!(signature.arity.allows(listed.len()), "{line}");
        for (position, types) in listed.into_iter().enumerate() {
            // Bytes cannot go into JSON, which the manual says once for all of them.
            let types = if signature.parameter(position) == STORABLE {
                types.without(BYTES)
            } else {
                types
            };
            assert!(types.is_within(signature.parameter(position)), "{line}");
        }
        rows += 1;
    }
    assert!(rows > 60, "only {rows} rows were read");
}
