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
