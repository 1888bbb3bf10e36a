//! Long handlers beside short ones.

use std::io::{BufRead, BufReader};
use std::panic::catch_unwind;
use std::process::Stdio;
use std::time::{Duration, Instant};

use super::client::Connection;
use super::server::{Server, text_route};
use crate::support::Sandbox;

const APP: &str = r#"
route GET "/spin" -> spin
route GET "/count" -> count
spin:
    mov r0, "spinning"
    ncall debug.print, r0
.again:
    jmp .again
count:
    inc r0
    cmp r0, 3000000
    jl count
    ncallr r0, string.from, r0
    ncall http.text, r0
    ret
"#;

/// A server on which this many handlers have begun to spin.
fn spinning(handlers: usize, timeout: &str) -> (Server, Vec<Connection>) {
    let source = APP.to_owned() + &text_route("/", "up");
    let server = Server::of(&source, &["--budget", "none", "--timeout", timeout]);
    let mut connections: Vec<_> = (0..handlers).map(|_| server.connect()).collect();
    connections.iter_mut().for_each(|connection| _ = connection.send_head("GET /spin", &[]));
    server.wait_for_output("spinning", handlers);
    (server, connections)
}

#[test]
fn handlers_that_never_end_hold_up_neither_short_nor_long_ones() {
    let (server, _spinners) = spinning(6, "none");
    for _ in 0..20 {
        server.get("/").is(200, "up");
    }
    server.get("/count").is(200, "3000000");
    assert!(!server.log().contains("/spin"));
}

#[test]
fn spinning_handlers_stop_at_their_deadline() {
    let start = Instant::now();
    let (server, spinners) = spinning(6, "1s");
    for mut connection in spinners {
        connection.response().says(500, "Flint runtime error:");
        assert!(start.elapsed() >= Duration::from_secs(1));
    }
    server.wait_for_log("timeout of 1s", 6);
}

#[test]
fn too_many_long_handlers_get_503_while_short_ones_still_answer() {
    let seats = 128.max(4 * std::thread::available_parallelism().unwrap().get());
    let (server, _spinners) = spinning(seats + 5, "none");
    server.wait_for_log("GET /spin 503", 5);
    server.get("/count").is(503, "Service Unavailable").has("retry-after", &["1"]);
    server.get("/").is(200, "up");
    assert_eq!(server.log().matches("GET /spin 503").count(), 5);
}

#[test]
fn printing_into_a_full_pipe_holds_up_nothing() {
    let sandbox = Sandbox::new();
    let source = "route GET \"/\" -> talk\ntalk: mov r1, \"0123456789\"\n\
                  .again: ncall debug.print, r1\ninc r0\ncmp r0, 20000\njl .again";
    sandbox.write("app.fl", source);
    let mut command = sandbox.command(&["run", "app.fl", "--addr", "127.0.0.1:0"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (mut output, mut first) = (BufReader::new(child.stdout.take().unwrap()), String::new());
    output.read_line(&mut first).unwrap();
    let address = first.trim().rsplit_once("//").unwrap().1.parse().unwrap();
    let statuses = catch_unwind(|| [(); 8].map(|()| Connection::to(address).get("/").status));
    child.kill().and_then(|()| child.wait()).unwrap();
    assert_eq!(statuses.unwrap(), [200; 8]);
}

#[test]
fn searching_a_large_request_counts_as_work() {
    let source =
        format!("route GET \"/\" -> a\na: mov r0, \"x\"\n{}", "ncall http.query, r0\n".repeat(8));
    // The clock is read only after much work, so a short handler ends in time whatever its limit.
    let server = Server::of(&source, &["--timeout", "0.001ms"]);
    server.get("/?a=1").is(200, "");
    server.get(&format!("/?{}", "a=1&".repeat(15_000))).says(500, "");
}
