//! `session.*`

use super::client::Response;
use super::server::{SECRET, Server, eventually};
use crate::pages::site;
use crate::support::{Ran, Sandbox};

const APP: &str = r#"
route GET "/" -> get
route POST "/" -> set
route DELETE "/" -> clear
set:
    ncallr r0, http.body
    ncall session.set, "name", r0
get:
    ncallr r0, session.get, "name"
    ncallr r0, string.from, r0
    ncall http.text, r0
    ret
clear:
    ncall session.clear
"#;

fn project(settings: &str) -> Sandbox {
    site(&[("flint.toml", &format!("project.name = 'a'\n{settings}")), ("routes/app.fl", APP)])
}

fn get(server: &Server, cookie: &str) -> Response {
    server.request("GET /", &[("Cookie", cookie)], b"")
}

#[test]
fn a_session_works_on_any_server_with_the_key_and_cannot_be_changed() {
    let sandbox = project("");
    let [one, other] = [(); 2].map(|()| Server::start(&sandbox, &["run", "."], &[SECRET]));
    let set = one.request("POST /", &[], "Zoë".as_bytes()).is(200, "Zoë");
    let line = set.header("set-cookie")[0];
    assert!(
        line.ends_with("HttpOnly; SameSite=Lax; Secure") && line.contains("Max-Age=259"),
        "{line}"
    );
    let cookie = set.cookie();
    get(&other, &cookie).is(200, "Zoë").has("set-cookie", &[]).has("vary", &["Cookie"]);
    for at in "flint_session=".len()..cookie.len() {
        let letter = if &cookie[at..=at] == "A" { "B" } else { "A" };
        get(&other, &[&cookie[..at], letter, &cookie[at + 1..]].concat()).is(200, "null");
        get(&other, &cookie[..at]).is(200, "null");
    }
    assert_eq!(one.request("DELETE /", &[("Cookie", &cookie)], b"").cookie(), "flint_session=");
    one.request("POST /", &[], &[b'a'; 4000]).says(500, "").has("set-cookie", &[]);
    one.wait_for_log("fit in a cookie", 1);
}

#[test]
fn keys_rotate() {
    let sandbox = project("");
    let with = |keys: &str| Server::start(&sandbox, &["run", "."], &[(SECRET.0, keys)]);
    let (old, new) = (SECRET.1, "n".repeat(32));
    let cookie = with(old).request("POST /", &[], b"a").cookie();
    let renewed = get(&with(&format!("{new}, {old}")), &cookie).is(200, "a").cookie();
    let server = with(&new);
    get(&server, &cookie).is(200, "null");
    get(&server, &renewed).is(200, "a");
}

#[test]
fn the_server_checks_the_lifetime() {
    let sandbox = project("session = { lifetime = '1s', secure = false }");
    let server = Server::start(&sandbox, &["run", "."], &[SECRET]);
    let set = server.request("POST /", &[], b"a");
    assert!(!set.header("set-cookie")[0].contains("Secure"));
    assert!(eventually(|| get(&server, &set.cookie()).body == "null"));
}

#[test]
fn only_production_needs_a_key() {
    let sandbox = project("");
    let run = || sandbox.command(&["run", ".", "--addr", "127.0.0.1:0"]);
    Ran::of(&mut run()).ends(2, "FLINT_SECRET");
    Ran::of(run().env(SECRET.0, "short")).ends(2, "at least 32 bytes");
    let server = Server::start(&sandbox, &["serve"], &[]);
    let set = server.request("POST /", &[], b"a");
    assert!(!set.header("set-cookie")[0].contains("Secure"));
    get(&server, &set.cookie()).is(200, "a");
}
