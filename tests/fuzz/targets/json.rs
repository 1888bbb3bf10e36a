//! The JSON parser and writer, against `serde_json`.

#![no_main]

use flint::Json;
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|text: &str| {
    match (text.parse::<Json>(), serde_json::from_str::<Value>(text)) {
        (Ok(ours), Ok(theirs)) => {
            assert_eq!(serde_json::to_value(&ours).unwrap(), theirs);
            assert_eq!(serde_json::from_str::<Value>(&ours.to_string()).unwrap(), theirs);
        }
        // It stops one level short of our limit.
        (Ok(_), Err(error)) => assert!(error.to_string().contains("recursion"), "{error}"),
        (Err(error), theirs) => assert!(theirs.is_err(), "{error}"),
    }
});
