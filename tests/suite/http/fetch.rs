//! `fetch.request`, against servers of our own on loopback.

use std::net::TcpListener;
use std::process::{Command, Stdio};

use super::server::{Server, eventually};
use crate::support::{Ran, Sandbox};

const REMOTE: &str = r#"
route POST "/echo" -> echo
route GET "/away" -> away
route GET "/binary" -> binary
route GET "/large" -> large
echo:
    ncallr r0, http.body
    ncallr r1, http.header, "x-key"
    ncallr r2, http.header, "content-type"
    ncallr r3, http.query, "q"
    ncallr r0, string.format, "{} {} {} {}", r0, r1, r2, r3
    ncall http.text, r0
    ret
away:
    ncall http.redirect, "/echo"
    ret
binary:
    ncallr r0, bytes.from_hex, "ff"
    ncall http.bytes, r0, "text/plain"
    ret
large:
    ncallr r0, crypto.random_bytes, 1_000_000
    ncallr r0, bytes.to_hex, r0
    ncall http.text, r0
"#;

/// Prints the outcome. `r1` holds a JSON object.
fn script(arguments: &str) -> String {
    format!(
        "ncallr r1, json.object, \"x-key\", \"k\"\nntry r0, fetch.request, {arguments}\nncall debug.print, r0"
    )
}

#[test]
fn an_allowed_server_is_reached_and_its_answer_returned_as_it_is() {
    let remote = Server::of(REMOTE, &[]);
    let host = remote.address.to_string();
    let fetch = |method: &str, path: &str, rest: &str| {
        let source = script(&format!("\"{method}\", \"http://{host}{path}\"{rest}"));
        Sandbox::new().run(&source, &["--allow-net", &host, "--memory", "1MiB"])
    };
    for (method, path, rest, words) in [
        ("POST", "/echo?q=é b", ", r1, r1", r#""body":"{\"x-key\":\"k\"} k application/json é b""#),
        ("GET", "/away", "", r#""location":"/echo"},"status":302"#),
        ("GET", "/binary", "", r#""kind":"invalid""#),
    ] {
        let printed = fetch(method, path, rest).ends(0, "").stdout;
        assert!(printed.contains(words), "{printed}");
    }
    fetch("GET", "/large", "").ends(1, "memory limit");
}

#[test]
fn nothing_else_is_reached_even_under_ntry() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let source = script(&format!("\"GET\", \"http://{}/\"", listener.local_addr().unwrap()));
    Sandbox::new().run(&source, &[]).ends(1, "--allow-net");
    Sandbox::new().run(&source, &["--allow-net", "127.0.0.1"]).ends(1, "not among the hosts");
    Sandbox::new().run(&source, &["--allow-net", "http://127.0.0.1"]).ends(2, "HOST:PORT");
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
fn a_silent_server_costs_only_the_request_that_waits_for_it() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let host = silent.local_addr().unwrap().to_string();
    let waits = script(&format!("\"GET\", \"http://{host}/\""));
    let source =
        format!("route GET \"/\" -> done\nroute GET \"/wait\" -> wait\nwait: {waits}\ndone: ret");
    let server = Server::of(&source, &["--allow-net", &host, "--timeout", "none"]);
    // More than there are threads of any kind.
    let mut waiting: Vec<_> = (0..100).map(|_| server.connect()).collect();
    let accepted: Vec<_> = waiting
        .iter_mut()
        .map(|it| (it.send_head("GET /wait", &[]), silent.accept().unwrap()).1)
        .collect();
    server.get("/").is(200, "");
    drop(accepted);
    server.wait_for_output(r#""kind":"network""#, 100);
    Sandbox::new().run(&waits, &["--allow-net", &host, "--timeout", "200ms"]).ends(1, "time");
}

#[test]
#[ignore = "needs OpenSSL"]
fn https_is_verified() {
    let sandbox = Sandbox::new();
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let openssl = |arguments: &str| {
        let mut command = Command::new("openssl");
        command.args(arguments.split(' ')).current_dir(sandbox.path(""));
        command
    };
    Ran::of(&mut openssl(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key -out cert \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ))
    .ends(0, "");
    let mut remote =
        openssl(&format!("s_server -www -key key -cert cert -accept 127.0.0.1:{port}"));
    let mut remote = remote.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let is_up = eventually(|| std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
    let outcomes = [("127.0.0.1", "cert"), ("127.0.0.1", "key"), ("localhost", "cert")].map(
        |(name, roots)| {
            let host = format!("{name}:{port}");
            sandbox.write("main.fl", script(&format!("\"GET\", \"https://{host}/\"")));
            let mut flint = sandbox.command(&["run", "main.fl", "--allow-net", &host]);
            Ran::of(flint.env("SSL_CERT_FILE", roots).env_remove("SSL_CERT_DIR")).stdout
        },
    );
    remote.kill().and_then(|()| remote.wait()).unwrap();
    assert!(is_up && outcomes[0].contains(r#""status":200"#), "{outcomes:?}");
    assert!(outcomes[1..].iter().all(|it| it.contains("invalid peer certificate")), "{outcomes:?}");
}

#[test]
fn a_body_that_unfolds_without_end_stops_at_the_deadline() {
    let source = "mov r1, 60\n.pair: ncallr r0, json.array, r0, r0\ndec r1\njnz r1, .pair\n\
                  ncall fetch.request, \"POST\", \"http://127.0.0.1:1/\", r0";
    let flags = ["--allow-net", "127.0.0.1:2", "--timeout", "50ms", "--memory", "8GiB"];
    Sandbox::new().run(&format!("main: {source}"), &flags).ends(1, "time");
}
