//! The framing of request bodies, and their limit.

use super::client::Response;
use super::server::Server;
use crate::support::Sandbox;

const LENGTH: &str = r#"
route POST "/" -> length
length:
    ncallr r0, http.body
    ncallr r0, string.len, r0
    ncallr r0, string.from, r0
    ncall http.text, r0
"#;
const LIMIT: usize = 2 << 20;

fn plain(server: &Server, bytes: usize) -> Response {
    server.request("POST /", &[], &vec![b'a'; bytes])
}

fn chunked(server: &Server, bytes: usize) -> Response {
    let mut connection = server.connect();
    connection.send_head("POST /", &[("Transfer-Encoding", "chunked")]);
    for chunk in vec![b'a'; bytes].chunks(50_000) {
        connection.send(format!("{:x}\r\n", chunk.len())).send(chunk).send("\r\n");
    }
    connection.send("0\r\n\r\n").response()
}

#[test]
fn a_body_over_the_limit_gets_413_though_it_is_sent_whole_first() {
    let server = Server::of(LENGTH, &[]);
    for send in [plain, chunked] {
        send(&server, LIMIT).is(200, &LIMIT.to_string());
        send(&server, LIMIT + 1).says(413, "Too Large");
        // More than the sockets' buffers hold.
        send(&server, 8 * LIMIT).says(413, "Too Large");
    }
}

#[test]
fn the_manifest_sets_the_limit_in_the_image() {
    let sandbox = Sandbox::new();
    sandbox.write("flint.toml", "[project]\nname = \"app\"\n[limits]\nbody = \"1KiB\"");
    sandbox.write("routes/app.fl", LENGTH);
    sandbox.flint(&["build"]).ends(0, "");
    let server = Server::start(&sandbox, &["run", "dist/app.flb"], &[]);
    for send in [plain, chunked] {
        send(&server, 1024).is(200, "1024");
        send(&server, 1025).says(413, "Too Large");
    }
}

#[test]
fn a_client_that_asks_first_is_told_whether_to_send() {
    let server = Server::of(LENGTH, &[]);
    let ask = |length| [("Expect", "100-continue"), ("Content-Length", length)];
    let mut connection = server.connect();
    connection.send_head("POST /", &ask("3")).response().is(100, "");
    connection.send("abc").response().is(200, "3");
    connection.send_head("POST /", &ask("999999999999")).response().says(413, "Too Large");
}

#[test]
fn a_refusal_that_leaves_the_body_unread_says_that_the_connection_closes() {
    let server = Server::of(LENGTH, &[]);
    for (line, bytes, status) in
        [("POST /", LIMIT + 1, 413), ("POST /nowhere", LIMIT, 404), ("PUT /", LIMIT, 405)]
    {
        let mut connection = server.connect();
        let response = connection.request(line, &[], &vec![b'a'; bytes]);
        response.says(status, "").has("connection", &["close"]);
        assert_eq!(connection.rest(), b"");
    }
    chunked(&server, 2 * LIMIT).says(413, "").has("connection", &["close"]);
}

#[test]
fn a_broken_or_short_body_never_reaches_the_handler() {
    let server = Server::of(LENGTH, &[]);
    let mut connection = server.connect();
    connection.send_head("POST /", &[("Transfer-Encoding", "chunked")]).send("zz\r\n");
    connection.response().says(400, "Bad Request");

    let mut connection = server.connect();
    connection.send_head("POST /", &[("Content-Length", "10")]).send("abc");
    connection.stream().shutdown(std::net::Shutdown::Write).unwrap();
    connection.response().says(400, "Bad Request");
}
