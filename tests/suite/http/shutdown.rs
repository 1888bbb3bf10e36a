//! SIGINT and SIGTERM.

use std::net::TcpStream;
use std::time::{Duration, Instant};

use super::client::Connection;
use super::server::{Server, eventually, text_route};
use crate::support::Sandbox;

const GRACE: Duration = Duration::from_secs(9);

const APP: &str = r#"
route GET "/slow" -> slow
slow:
    mov r0, "started"
    ncall debug.print, r0
    ncallr r0, time.now
    add r0, r0, 1000
.wait:
    ncallr r1, time.now
    cmp r1, r0
    jl .wait
"#;

/// A connection whose request has begun, and waits for one byte of body.
fn under_way(server: &Server) -> Connection {
    let mut connection = server.connect();
    connection.send_head("GET /", &[("Expect", "100-continue"), ("Content-Length", "1")]);
    connection.response().is(100, "");
    connection
}

fn wait_until_closed(server: &Server) {
    assert!(eventually(|| TcpStream::connect(server.address).is_err()));
}

#[test]
fn idle_connections_do_not_delay_the_exit() {
    let sandbox = Sandbox::new();
    sandbox.write("app.fl", text_route("/", "up"));
    for (command, signal) in [("run", "INT"), ("run", "TERM"), ("serve", "INT"), ("serve", "TERM")]
    {
        let server = Server::start(&sandbox, &[command, "app.fl"], &[]);
        let start = Instant::now();
        let mut idle = [(); 4].map(|()| server.connect());
        idle[1].send("GET / HT");
        idle[2].send("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0");
        idle[3].get("/").is(200, "up");
        server.signal(signal);
        server.wait().ends(0, "GET / 200");
        // Had it waited for them, either of its limits would have taken this long.
        assert!(start.elapsed() < GRACE);
    }
}

#[test]
fn requests_under_way_finish() {
    for signal in ["INT", "TERM"] {
        let server =
            Server::of(&(APP.to_owned() + &text_route("/", "done")), &["--budget", "none"]);
        let (mut uploading, mut running) = (under_way(&server), server.connect());
        running.send_head("GET /slow", &[]);
        server.wait_for_output("started", 1);
        server.signal(signal);
        wait_until_closed(&server);
        running.response().is(200, "done");
        uploading.send("a").response().is(200, "done");
        server.wait().ends(0, "GET /slow 200").ends(0, "GET / 200");
    }
}

#[test]
fn a_request_that_never_ends_gets_nine_seconds() {
    let source = "route GET \"/\" -> spin\nspin: jmp spin";
    let server = Server::of(source, &["--budget", "none", "--timeout", "none"]);
    let mut connection = under_way(&server);
    connection.send("a");
    let start = Instant::now();
    server.stop();
    assert!(start.elapsed() >= GRACE);
    // The handler may lose its thread a moment before the process ends.
    let answer = connection.rest();
    assert!(answer.is_empty() || answer.starts_with(b"HTTP/1.1 503"));
}

#[test]
fn what_the_grace_cuts_off_is_logged() {
    let server = Server::of(&text_route("/", "up"), &["--grace", "300ms"]);
    let _connection = under_way(&server);
    let start = Instant::now();
    assert!(server.stop().contains("GET / 503"));
    assert!((Duration::from_millis(300)..GRACE).contains(&start.elapsed()));
}

#[test]
fn a_second_signal_ends_the_wait() {
    let server = Server::of(&text_route("/", "up"), &[]);
    let _connection = under_way(&server);
    let start = Instant::now();
    server.signal("INT");
    wait_until_closed(&server);
    server.stop();
    assert!(start.elapsed() < GRACE);
}
