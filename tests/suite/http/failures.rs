//! A handler that fails costs one 500.

use super::server::{Server, text_route};
use crate::support::Sandbox;

const APP: &str = r#"
route GET "/deep" -> deep
route POST "/parse" -> parse
route GET "/loop" -> forever
route GET "/hog" -> hog
route GET "/recurse" -> recurse
route GET "/divide" -> outer
deep:
    ncallr r0, json.array
.wrap:
    ncallr r1, json.array
    ncallr r0, json.push, r1, r0
    inc r2
    cmp r2, 20000
    jl .wrap
    ncall http.json, r0
    ret
parse:
    ncallr r0, http.json_body
    ret
forever:
    jmp forever
hog:
    mov r0, "a"
.double:
    ncallr r0, string.concat, r0, r0
    jmp .double
recurse:
    call recurse
outer:
    mov r0, "secret"
    ncall http.text, r0
    ncall http.set_header, r0, r0
    call divide
divide:
    div r1, r1, 0
"#;

fn project(limits: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("flint.toml", format!("[project]\nname = \"app\"\n[limits]\n{limits}"));
    sandbox.write("routes/app.fl", APP.to_owned() + &text_route("/", "up"));
    sandbox.flint(&["build"]).ends(0, "");
    sandbox
}

#[test]
fn a_runaway_handler_leaves_the_server_and_the_connection_working() {
    let sandbox = project("");
    let server = Server::start(&sandbox, &["run", "dist/app.flb"], &[]);
    let mut connection = server.connect();
    let nested = "[".repeat(20_000) + &"]".repeat(20_000);
    let cases = [
        ("GET /deep", "", "128"),
        ("POST /parse", &nested, "128"),
        ("GET /loop", "", "budget of 1000000"),
        ("GET /hog", "", "64 MiB"),
        ("GET /recurse", "", "call depth"),
    ];
    for (line, body, _) in cases {
        connection.request(line, &[], body.as_bytes()).says(500, "Flint runtime error:");
        connection.get("/").is(200, "up");
    }
    let log = server.stop();
    let errors: Vec<_> = log.lines().filter(|line| line.contains("ERROR")).collect();
    assert_eq!(errors.len(), cases.len(), "{log}");
    for (error, (line, _, cause)) in errors.iter().zip(cases) {
        let (_, details) = error.split_once("ms ").unwrap();
        assert!(error.contains(line) && details.contains(cause), "{error}");
    }
}

#[test]
fn only_the_development_server_tells_the_client_why() {
    let sandbox = project("");
    let cause = "routes/app.fl:36: `div`: division by zero, called from routes/app.fl:34";
    for (args, told) in
        [(&["serve"][..], cause), (&["run", "dist/app.flb"], "see the server's log")]
    {
        let server = Server::start(&sandbox, args, &[]);
        let response = server.get("/divide").is(500, &format!("Flint runtime error: {told}"));
        response.has("secret", &[]).has("content-type", &["text/plain; charset=utf-8"]);
        server.wait_for_log(cause, 1);
    }
}

#[test]
fn limits_come_from_the_manifest_unless_a_flag_overrides_them() {
    let sandbox = project("budget = 500\nmemory = \"1MiB\"\ntimeout = \"2s\"");
    for command in [&["serve"][..], &["run", "dist/app.flb"]] {
        for (flags, target, cause) in [
            (&[][..], "/loop", "budget of 500 "),
            (&[], "/hog", "1 MiB"),
            (&["--budget", "70"], "/loop", "budget of 70 "),
            (&["--memory", "3MiB"], "/hog", "3 MiB"),
            (&["--budget", "none"], "/loop", "of 2s"),
            (&["--budget", "none", "--timeout", "50ms"], "/loop", "of 50ms"),
        ] {
            let server = Server::start(&sandbox, &[command, flags].concat(), &[]);
            server.get(target).says(500, "Flint runtime error:");
            let log = server.stop();
            assert!(log.contains(cause), "{flags:?}: {log}");
        }
    }
}

#[test]
fn the_natives_fail_outside_a_request() {
    let sandbox = Sandbox::new();
    sandbox.write("app.fl", text_route("/", "up"));
    let ran = sandbox.flint(&["run", "app.fl", "--call", "text", "--addr", "127.0.0.1:0"]);
    ran.ends(1, "there is no request");
}
