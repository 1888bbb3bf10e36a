//! What only a host can see of the standard natives.

use flint::{Fault, Limits, Register::R0};

use crate::outcome::vm_for;

#[test]
fn a_failed_update_leaves_its_register_intact() {
    let setup = format!(
        "mov r1, \"{}{}\"\nncallr r1, json.parse, r1\nmov r2, -1\nmov r3, 1000000\n\
         mov r4, \"k\"\nmov r5, \"{}\"\nncallr r5, string.to_upper, r5",
        "[".repeat(128),
        "]".repeat(128),
        "x".repeat(40_000),
    );
    for (before, make, call) in [
        ("AB", "string.to_upper", "string.concat, r0, r2"),
        ("AB", "string.to_upper", "string.concat, r0, r5"),
        ("AB", "string.to_upper", "json.push, r0, r2"),
        ("[1]", "json.parse", "json.push, r0, r1"),
        ("[1]", "json.parse", "json.set, r0, r4, r1"),
        ("[1]", "json.parse", "json.set, r0, r2, r2"),
        ("[1]", "json.parse", "json.set, r0, r3, r2"),
        (r#"{"k":1}"#, "json.parse", "json.set, r0, r3, r2"),
        (r#"{"k":1}"#, "json.parse", "json.push, r0, r1"),
        (r#"{"k":1}"#, "json.parse", "json.delete, r0, r2"),
        (r#"{"k":1}"#, "json.parse", "json.merge, r0, r2"),
    ] {
        let source =
            format!("{setup}\nmov r0, {before:?}\nncallr r0, {make}, r0\nncallr r0, {call}");
        let mut vm = vm_for(&flint::compile(&source).unwrap());
        vm.set_limits(Limits::default().with_memory(if call.ends_with("r5") {
            75_000
        } else {
            1 << 20
        }));
        let error = vm.run().expect_err(call);
        assert_eq!(error.location().unwrap().line, Some(10), "{error}");
        assert_eq!(vm.register(R0).to_string(), before, "{call}");
    }
}

#[test]
fn captured_output_counts_against_memory() {
    let mut vm = vm_for(&flint::compile("again: ncall debug.print, r0\njmp again").unwrap());
    vm.set_limits(Limits::default().with_memory(10_000));
    assert!(matches!(vm.run().unwrap_err().fault(), Fault::Memory(10_000)));
}

/// A native that counts its work has the VM look at the clock, long before a slice would end.
#[test]
fn a_native_that_compares_large_keys_counts_that_as_work() {
    let object = || flint::Json::object([("k".repeat(1 << 20), flint::Json::NULL)]).unwrap();
    let image = flint::compile("again: inc r2\nncallr r0, json.merge, r0, r1\njmp again").unwrap();
    let mut vm = vm_for(&image);
    vm.set_register(R0, object());
    vm.set_register(flint::Register::R1, object());
    vm.set_limits(Limits::default().with_timeout(std::time::Duration::ZERO));
    assert!(matches!(vm.run().unwrap_err().fault(), Fault::Timeout(_)));
    assert_eq!(vm.register(flint::Register::R2).as_int(), Some(1));
}

#[test]
fn a_native_that_is_stopped_halfway_changes_nothing_and_ends_after_enough_resumes() {
    let mut vm = vm_for(&flint::compile("ncallr r0, string.to_upper, r0").unwrap());
    vm.set_register(R0, "é".repeat(1 << 20));
    vm.set_limits(Limits::default().with_timeout(std::time::Duration::ZERO));
    let error = vm.run().unwrap_err();
    assert!(matches!(error.fault(), Fault::Timeout(_)) && error.address().unwrap().0 == 0);
    assert!(vm.register(R0).as_str().unwrap().starts_with('é'));
    assert!((0..40).any(|_| vm.resume().is_ok()));
    assert_eq!(vm.register(R0).as_str(), Some("É".repeat(1 << 20).as_str()));
}

/// Long text is handled a piece at a time, and no result may show where the pieces end.
#[test]
fn long_text_gives_what_the_standard_library_gives() {
    use flint::Register::{R1, R2};

    let call = |native: &str, text: &str, pattern: &str| {
        let mut vm = vm_for(&flint::compile(&format!("ncallr r0, string.{native}")).unwrap());
        [(R0, text), (R1, pattern), (R2, "→")]
            .into_iter()
            .for_each(|(to, it)| vm.set_register(to, it));
        vm.run().unwrap();
        vm.register(R0).clone()
    };
    for shift in 0..7 {
        for piece in ["ΑΣ ", "Σ\u{301}\u{301}Α", "ΑΣ'.", "aab", "\u{3000} "] {
            let text = " ".repeat(shift) + &piece.repeat(30_000) + "aaab\u{2003}";
            assert_eq!(call("to_lower, r0", &text, ""), text.to_lowercase().into());
            assert_eq!(call("trim, r0", &text, ""), text.trim().into());
            for pattern in ["", "a", "aaab", "Σ "] {
                assert_eq!(
                    call("replace, r0, r1, r2", &text, pattern),
                    text.replace(pattern, "→").into()
                );
                let index = text.find(pattern).map_or(-1, |at| text[..at].chars().count() as i64);
                assert_eq!(call("find, r0, r1", &text, pattern), index.into());
            }
        }
    }
    for length in (64 << 10) - 4..(64 << 10) + 2 {
        assert_eq!(
            call("find, r0, r1", &("a".repeat(length) + "xyz"), "xyz"),
            (length as i64).into()
        );
    }
}

#[test]
fn sorting_long_keys_counts_as_work() {
    let long = |number| ("k".repeat(100_000) + &format!("{number}"), flint::Json::NULL);
    let short = |number| (format!("{number}"), flint::Json::NULL);
    let delete =
        "again: ncallr r1, string.from_int, r2\nncallr r0, json.delete, r0, r1\ninc r2\njmp again";
    for (source, last) in [("again: ncallr r1, json.keys, r0\ninc r2\njmp again", 0), (delete, 10)]
    {
        let mut vm = vm_for(&flint::compile(source).unwrap());
        vm.set_register(
            R0,
            flint::Json::object((0..7).map(long).chain((0..11).map(short))).unwrap(),
        );
        vm.set_limits(Limits::default().with_timeout(std::time::Duration::ZERO));
        assert!(matches!(vm.run().unwrap_err().fault(), Fault::Timeout(_)));
        assert!(vm.register(flint::Register::R2).as_int().unwrap() <= last, "{source}");
    }
}
