//! `ffi.call`, against a library that the test compiles.

use crate::support::{Ran, Sandbox};

const LIBRARY: &str = r#"
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
const char *mixed(uint8_t a, float b, int16_t c, double d, int32_t e, const char *f, int64_t g,
                  bool h, double i, int32_t j, float k, int16_t l, const char *m, int64_t n) {
    static char text[200];
    snprintf(text, sizeof text, "%d %g %d %g %d %s %lld %d %g %d %g %d %s %lld",
             a, b, c, d, e, f, (long long) g, h, i, j, k, l, m, (long long) n);
    return text;
}
struct __attribute__((packed)) reading { int32_t x; int16_t y; double z; };
void fill(struct reading *out) { *out = (struct reading) {-7, 300, 0.25}; }
void count(int32_t *out) { static int32_t calls; *out = ++calls; }
const char *same(const char *text) { return text; }
int16_t negate(int16_t x) { return -x; }
float halve(float x) { return x / 2; }
"#;

/// Code that leaves the function's result in r0, for arguments written as literals.
fn call(declaration: &str, arguments: &[&str]) -> String {
    let mut code = format!("mov r0, \"libdemo.so\"\nmov r1, \"{declaration}\"\n");
    let mut registers = String::new();
    for (argument, register) in arguments.iter().zip(2..) {
        code += &format!("mov r{register}, {argument}\n");
        registers += &format!(", r{register}");
    }
    code + &format!("ncallr r0, ffi.call, r0, r1{registers}\nncall debug.print, r0\n")
}

/// The program and its library are not in the working folder.
fn run(sandbox: &Sandbox, source: &str) -> Ran {
    sandbox.write("app/main.fl", source);
    sandbox.flint(&["run", "app/main.fl", "--allow-ffi"])
}

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("app/main.fl", "");
    sandbox.c_library("app/libdemo.so", LIBRARY);
    sandbox
}

#[test]
fn numbers_and_strings_go_in_and_come_back() {
    let sandbox = sandbox();
    let mixed = call(
        "str mixed(byte, float, short, decimal, int, str, long, bool, decimal, int, float, short, str, long)",
        &[
            "255",
            "1.5",
            "-3",
            "4",
            "-5",
            "\"sechs ü\"",
            "0x7FFFFFFFFFFFFFFF",
            "r15",
            "9.5",
            "10",
            "-11.25",
            "12",
            "\"\"",
            "-14",
        ],
    );
    let source = format!(
        "mov r0, 1\nncallr r15, json.bool, r0\n{mixed}{}{}ncallr r15, json.null\n{}",
        call("short negate(short)", &["5"]),
        call(" float  halve( float ) ", &["3"]),
        call("str same(str)", &["r15"]),
    );
    assert_eq!(
        run(&sandbox, &source).ends(0, "").stdout,
        "255 1.5 -3 4 -5 sechs ü 9223372036854775807 1 9.5 10 -11.25 12  -14\n-5\n1.5\nnull\n"
    );
}

#[test]
fn c_fills_slots_and_its_library_is_loaded_once() {
    let source = r#"
        mov r0, 18
        ncall arena.open, r0
        mov r0, "int"
        ncallr r2, arena.alloc, r0
        mov r0, "x:int, y:short, z:decimal"
        ncallr r3, arena.record, r0
        mov r0, "libdemo.so"
        mov r1, "void fill(ptr)"
        ncall ffi.call, r0, r1, r3
        mov r1, "void count(ptr)"
        ncall ffi.call, r0, r1, r2
        ncall ffi.call, r0, r1, r2
        ncallr r2, arena.load, r2
        mov r0, "y"
        ncallr r0, arena.get, r3, r0
        mov r1, "z"
        ncallr r1, arena.get, r3, r1
        ncall debug.print, r0, r1, r2"#;
    assert_eq!(run(&sandbox(), source).ends(0, "").stdout, "300 0.25 2\n");
}

#[test]
fn every_misuse_is_an_error_with_its_line() {
    let sandbox = sandbox();
    let fifteen = format!("int same({})", ["int"; 15].join(","));
    for (declaration, arguments, words) in [
        ("int absent()", &[][..], "cannot find the symbol `absent`"),
        ("negate(short)", &["1"], "is not a declaration"),
        ("short negate(char)", &["1"], "unknown type `char`"),
        ("short negate(short)", &[], "takes 1 argument, found 0"),
        ("short negate(short)", &["40000"], "out of range for short"),
        ("short negate(short)", &["1.0"], "type mismatch"),
        ("str same(str)", &["1"], "must be str"),
        ("str same(str)", &["\"a\\0\""], "NUL"),
        ("ptr same(str)", &["\"\""], "cannot be `ptr`"),
        ("void fill(ptr)", &["0"], "no arena"),
        (&fifteen, &[], "at most 14"),
    ] {
        let place = format!("main.fl:{}", 3 + arguments.len());
        run(&sandbox, &call(declaration, arguments)).ends(1, words).ends(1, &place);
    }
    let absent = call("int f()", &[]).replace("libdemo", "libabsent");
    run(&sandbox, &absent).ends(1, "cannot load the library \"libabsent.so\"");
    sandbox.flint(&["run", "app/main.fl"]).ends(1, "allow it with `--allow-ffi`");
    sandbox.flint(&["check", "app/main.fl", "--deny-warnings"]).ends(0, "");
}

#[test]
#[cfg(target_os = "linux")]
fn a_library_that_lacks_a_symbol_is_refused_when_it_loads() {
    let sandbox = sandbox();
    sandbox.c_library("app/libdemo.so", "int absent(void); int f(void) { return absent(); }");
    run(&sandbox, &call("int f()", &[])).ends(1, "undefined symbol: absent");
}

#[test]
fn what_c_prints_comes_in_order() {
    let sandbox = sandbox();
    sandbox
        .c_library("app/libdemo.so", "#include <stdio.h>\nint say(void) { return printf(\"b\"); }");
    let source = format!("ncall debug.print, \"a\"\n{}", call("int say()", &[]));
    assert_eq!(run(&sandbox, &source).ends(0, "").stdout, "a\nb1\n");
}
