//! `os.*` and `io.*`.

use std::fs::File;
use std::io::Read;
use std::process::Stdio;

use crate::support::{Ran, Sandbox};

const ECHO: &str = "next: ncallr r0, io.read_line\njf r0, done\nncall io.write, r0\n\
                    mov r0, \"|\"\nncall io.write, r0\njmp next\ndone:";

#[test]
fn lines_are_read_however_they_end() {
    let sandbox = Sandbox::new();
    sandbox.write("echo.fl", ECHO);
    let echo = |input: &[u8], flags: &[&str]| {
        sandbox.write("input", input);
        let mut command = sandbox.command(&["run", "echo.fl"]);
        Ran::of(command.args(flags).stdin(File::open(sandbox.path("input")).unwrap()))
    };
    assert_eq!(
        echo(b"\xEF\xBB\xBFa\r\n\nb\xFF\nlast", &[]).ends(0, "").stdout,
        "a||b\u{FFFD}|last|"
    );
    assert_eq!(echo(b"", &[]).ends(0, "").stdout, "");
    let long = "é".repeat(100_000);
    assert_eq!(echo(long.as_bytes(), &[]).ends(0, "").stdout, format!("{long}|"));
    echo(long.as_bytes(), &["--memory", "100KB"]).ends(1, "memory limit");
}

#[test]
fn a_prompt_shows_before_the_wait_and_the_wait_ends_at_the_deadline() {
    let sandbox = Sandbox::new();
    sandbox.write("ask.fl", "mov r0, \"Name? \"\nncall io.write, r0\nncallr r0, io.read_line");
    let start = |timeout| {
        let mut command = sandbox.command(&["run", "ask.fl", "--timeout", timeout]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap()
    };
    let (mut child, mut prompt) = (start("none"), [0; 6]);
    child.stdout.as_mut().unwrap().read_exact(&mut prompt).unwrap();
    assert_eq!((&prompt, child.wait().unwrap().code()), (b"Name? ", Some(0)));

    let mut child = start("100ms");
    let _kept_open = child.stdin.take();
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
fn exit_sets_the_status_and_keeps_the_output() {
    let sandbox = Sandbox::new();
    let exit = |status| {
        let source = format!(
            "ncallr r0, os.args\nncall debug.print, r0\nmov r0, {status}\nncall os.exit, r0\npop r0"
        );
        sandbox.run(&source, &["--", "a b", "--budget"])
    };
    assert_eq!(exit(7).ends(7, "").stdout, "[\"a b\",\"--budget\"]\n");
    exit(0).ends(0, "");
    exit(256).ends(1, "from 0 to 255");
}

#[test]
#[cfg(unix)]
fn a_handler_has_none_of_them() {
    for call in ["os.exit, r0", "os.args", "io.read_line", "io.write, r1"] {
        let source = format!("route GET \"/\" -> go\ngo: mov r1, \"\"\nncall {call}\nret");
        let server = crate::http::server::Server::of(&source, &[]);
        server.get("/").says(500, "Flint runtime error");
        server.wait_for_log("not in a route's handler", 1);
    }
}

#[test]
fn errors_go_to_standard_error() {
    let ran = Sandbox::new().run("ncall io.write, \"out\"\nncall io.write_error, \"err\"", &[]);
    assert_eq!((&*ran.stdout, &*ran.stderr), ("out", "err"));
}
