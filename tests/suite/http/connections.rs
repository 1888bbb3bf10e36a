//! Keep-alive, clients that go quiet, and more clients than descriptors.

use std::io::Write;
use std::net::Shutdown;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use super::client::Connection;
use super::server::{Server, eventually, text_route};
use crate::support::Sandbox;

const APP: &str = r#"
route GET "/" -> echo
route POST "/" -> echo
route GET "/large" -> large
echo:
    ncallr r0, http.body
    ncall http.text, r0
    ret
large:
    mov r0, "a"
.double:
    ncallr r0, string.concat, r0, r0
    inc r1
    cmp r1, 25
    jl .double
    ncall http.text, r0
"#;

#[test]
fn one_connection_carries_many_requests_even_pipelined() {
    let server = Server::of(APP, &[]);
    let mut connection = server.connect();
    connection.request("POST /", &[], b"one").is(200, "one");
    connection.get("/nowhere").says(404, "");
    let post = |text| format!("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\n{text}");
    connection.send(post("a") + &post("b"));
    connection.response().is(200, "a");
    connection.response().is(200, "b");
    connection.request("GET /", &[("Connection", "close")], b"").is(200, "");
    assert_eq!(connection.rest(), b"");
}

#[test]
fn old_and_half_closed_clients_get_their_answer() {
    let server = Server::of(APP, &[]);
    server.connect().send("GET / HTTP/1.0\r\n\r\n").response().is(200, "");
    let mut connection = server.connect();
    connection.send_head("GET /large", &[]).stream().shutdown(Shutdown::Write).unwrap();
    assert_eq!(connection.response().body.len(), 1 << 25);
}

#[test]
fn what_is_not_http_is_refused() {
    let server = Server::of(APP, &[]);
    for junk in ["hello\r\n\r\n", "GET /\x1b HTTP/1.1\r\n\r\n", "GET / HTTP/1.1\r\nA b\r\n\r\n"] {
        server.connect().send(junk).response().is(400, "");
    }
    for head in ["", "Host: a\r\nHost: b\r\n", "Host: a b\r\n"] {
        server.connect().send(format!("GET / HTTP/1.1\r\n{head}\r\n")).response().says(400, "");
    }
    server.request("POST /", &[("Transfer-Encoding", "gzip, chunked")], b"").says(501, "");
    server.request("GET /", &[("A", "b"); 101], b"").says(431, "");
    server.wait_for_log(" 400", 6);
    server.wait_for_log(" 431", 1);
    server.get("/").is(200, "");
}

/// The waits are real, so they all run at once.
#[test]
fn quiet_clients_are_closed_and_slow_ones_are_not() {
    let server = &Server::of(APP, &["--idle", "14s"]);
    let pause = |seconds| thread::sleep(Duration::from_secs(seconds));
    thread::scope(|scope| {
        let closed_after = |name: &str, seconds: u64, client: fn(&mut Connection)| {
            let wait = move || {
                let start = Instant::now();
                let mut connection = server.connect();
                client(&mut connection);
                connection.rest();
                let took = start.elapsed().as_secs_f64();
                // The server counts in whole milliseconds.
                let expected = seconds as f64 - 0.01..seconds as f64 + 19.0;
                assert!(expected.contains(&took), "closed after {took} s");
            };
            thread::Builder::new().name(name.into()).spawn_scoped(scope, wait).unwrap();
        };
        closed_after("silent", 10, |_| {});
        closed_after("half a header", 10, |client| _ = client.send("GET / HTTP/1.1\r\nHo"));
        closed_after("idle", 14, |client| _ = client.get("/").is(200, ""));
        closed_after("idle HTTP/2", 14, |client| {
            client.send("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0");
        });
        closed_after("half a header, after a wait", 22, |client| {
            client.get("/").is(200, "");
            thread::sleep(Duration::from_secs(12));
            client.send("GET / HTTP/1.1\r\nHo");
        });
        closed_after("a header without end", 10, |client| {
            let mut stream = client.send("GET / HTTP/1.1\r\nA: ").stream();
            let drips = (0..150).take_while(|_| stream.write_all(b"a").is_ok());
            drips.for_each(|_| thread::sleep(Duration::from_millis(200)));
        });
        closed_after("a stalled body", 30, |client| {
            client.send_head("POST /", &[("Content-Length", "9")]).send("abc");
            client.response().says(408, "Timeout");
        });
        closed_after("a stalled chunk", 30, |client| {
            client.send_head("POST /", &[("Transfer-Encoding", "chunked")]).send("9\r\nabc");
        });
        scope.spawn(|| {
            let mut slow = server.connect();
            slow.send_head("POST /", &[("Content-Length", "2")]);
            for byte in ["a", "b"] {
                pause(16);
                slow.send(byte);
            }
            slow.response().is(200, "ab");
        });
        scope.spawn(|| {
            let mut late = server.connect();
            late.send_head("GET /large", &[]);
            pause(13);
            assert_eq!(late.response().body.len(), 1 << 25);
        });
    });
    server.get("/").is(200, "");
}

#[test]
fn the_bodies_being_received_have_a_total_cap() {
    const LIMIT: usize = 2 << 20;
    let server = Server::of(APP, &[]);
    let nearly_sent = |_| {
        let mut client = server.connect();
        client.send_head("POST /", &[("Content-Length", &LIMIT.to_string())]);
        // One that is refused may be closed before it has sent all this.
        let _ = client.stream().write_all(&vec![b'a'; LIMIT - 1]);
        client
    };
    let crowd: Vec<_> = (0..66).map(nearly_sent).collect();
    server.wait_for_log("POST / 503", 1);
    server.request("POST /", &[], b"small").is(200, "small");
    drop(crowd);
    assert!(eventually(|| server.request("POST /", &[], &vec![b'a'; LIMIT]).status == 200));
}

#[test]
fn running_out_of_descriptors_only_pauses_accepting() {
    let sandbox = Sandbox::new();
    sandbox.write("app.fl", text_route("/", "up"));
    let mut command = Command::new("sh");
    command.args(["-c", "ulimit -n 40 && exec \"$0\" run app.fl --addr 127.0.0.1:0"]);
    command.arg(env!("CARGO_BIN_EXE_flint")).current_dir(sandbox.path(""));
    let server = Server::spawn(command.env("FLINT_LOG", "error"));

    let mut early = server.connect();
    early.get("/").is(200, "up");
    let crowd: Vec<_> = (0..60).map(|_| server.connect()).collect();
    server.wait_for_log("cannot accept a connection", 1);
    early.get("/").is(200, "up");
    let mut queued = server.connect();
    queued.send_head("GET /", &[]);
    drop(crowd);
    queued.response().is(200, "up");
    server.get("/").is(200, "up");
}
