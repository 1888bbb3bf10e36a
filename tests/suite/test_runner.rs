//! `flint test`

use crate::support::{Ran, Sandbox, fixture};

const TESTS: &str = r#"use "helper.fl"
test_dirties_the_vm:
    mov r5, 1
    store [r5], r5
    ret
test_starts_clean:
    mov r1, 1
    load r1, [r1]
    ncall assert.eq, r1, r5
    ncall assert.eq, r0, r5
    ret
test_types_differ:
    mov r0, 1
    mov r1, 1.0
    ncall debug.print, r0
    ncall assert.eq, r0, r1
test_zeros_differ:
    mov r0, 0.0
    neg r1, r0
    ncall assert.ne, r0, r1
    mov r0, ""
    ncall assert.true, r0
    ret
test_zero_is_false:
    ncall assert.true, r0
test_trap_comes:
    mov r1, "by zero"
    ncall assert.traps, r1
    div r0, r0, r0
test_trap_is_missing:
    mov r1, "by zero"
    ncall assert.traps, r1
    ret
test_trap_is_another:
    mov r1, "by zero"
    ncall assert.traps, r1
    leave
test_spins:
    jmp test_spins
test_gives_up:
    mov r0, "not yet"
    ncall assert.fail, r0
"#;

#[track_caller]
fn shows(ran: &Ran, pieces: &[&str]) {
    pieces.iter().for_each(|piece| assert!(ran.stdout.contains(piece), "{piece}:\n{}", ran.stdout));
}

#[test]
fn every_test_runs_and_each_failure_is_explained() {
    let sandbox = Sandbox::new();
    sandbox.write("t.fl", TESTS);
    sandbox.write("helper.fl", "test_helper: pop r0\npop r0");
    let ran = sandbox.flint(&["test", "t.fl"]).ends(1, "");
    assert!(ran.stdout.ends_with("4 passed, 6 failed\n"), "{}", ran.stdout);
    shows(
        &ran,
        &["int 1 is not equal to float 1.0", "t.fl:16", "output:\n    1\n", "int 0 is not true"],
    );
    shows(&ran, &["t.fl:31: expected a runtime error", "no frame is open", "budget", "not yet"]);

    let ran = sandbox.flint(&["test", "t.fl", "--filter", "clean"]).ends(0, "");
    assert_eq!(ran.stdout, "ok test_starts_clean in t.fl\n1 passed, 0 failed\n");
    sandbox.flint(&["test", "t.fl", "--filter", "absent"]).ends(1, "no test has");
    sandbox.write("t.fl", "test_quits: ncall os.exit, r0");
    shows(&sandbox.flint(&["test", "t.fl"]).ends(1, ""), &["called `os.exit`"]);
    sandbox.write("t.fl", "main: ret");
    sandbox.flint(&["test", "t.fl"]).ends(1, "no test was found");
    sandbox.write("t.fl", "test_a: jmp nowhere");
    sandbox.flint(&["test", "t.fl"]).ends(3, "t.fl:1");
}

#[test]
fn a_projects_tests_reach_its_routes() {
    let sandbox = Sandbox::new();
    sandbox.write("flint.toml", "[project]\nname = \"shop\"");
    sandbox.write(
        "routes/echo.fl",
        "route POST \"/echo/:word\" -> echo\necho: mov r0, \"word\"\nncallr r0, http.param, r0\n\
         ncall debug.print, r0\nncallr r0, http.json_body\nncall http.json, r0\nret",
    );
    let test = |path, body| {
        format!(
            "use \"routes/echo.fl\"\ntest_it: mov r0, \"post\"\nmov r1, \"{path}\"\nmov r2, \"{body}\"\n\
             ncallr r0, test.request, r0, r1, r2\nncall assert.fail, r0"
        )
    };
    sandbox.write("tests/a.fl", test("/echo/grüß dich", "[1]"));
    sandbox.write("tests/b.fl", test("/echo/x", "["));
    sandbox.write("tests/c.fl", test("/absent", ""));
    let answer = r#"{"body":"[1]","headers":{"content-type":"application/json"},"status":200}"#;
    let ran = sandbox.flint(&["test"]).ends(1, "");
    shows(
        &ran,
        &[answer, "    grüß dich", "routes/echo.fl:5", "\"status\":404", "0 passed, 3 failed"],
    );
    shows(&sandbox.flint(&["test", "tests/a.fl"]), &[answer, "0 passed, 1 failed"]);
    sandbox.flint(&["run", "tests/a.fl", "--call", "test_it"]).ends(1, "only in a test");
}

#[test]
fn the_example_passes_on_both_engines() {
    let file = fixture("examples/roman_test.fl");
    for jit in ["off", "always"] {
        let ran = Sandbox::new().flint(&["test", file.to_str().unwrap(), "--jit", jit]).ends(0, "");
        shows(&ran, &["3 passed, 0 failed"]);
    }
}
