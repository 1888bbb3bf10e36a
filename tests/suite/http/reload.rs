//! `flint run` and its image: changes to the file, and SIGHUP.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::server::{Server, eventually, text_route};
use crate::support::Sandbox;

fn image(source: &str) -> Vec<u8> {
    flint::compile(source).unwrap().as_bytes().to_vec()
}

fn serve(source: &str) -> (Sandbox, Server) {
    let sandbox = Sandbox::new();
    sandbox.write("app.flb", image(source));
    let server = Server::start(&sandbox, &["run", "app.flb"], &[]);
    (sandbox, server)
}

#[test]
fn overwriting_truncating_or_deleting_the_image_changes_nothing() {
    // Many pages long, as a mapping would fault beyond the new end of the file.
    let (sandbox, server) = serve(&("inc r0\n".repeat(50_000) + &text_route("/", "old")));
    sandbox.write("new.flb", image(&text_route("/", "new")));
    fs::copy(sandbox.path("new.flb"), sandbox.path("app.flb")).unwrap();
    server.get("/").is(200, "old");
    sandbox.write("app.flb", "");
    server.get("/").is(200, "old");
    fs::remove_file(sandbox.path("app.flb")).unwrap();
    server.get("/").is(200, "old");
}

#[test]
fn sighup_swaps_under_load_with_no_failed_request() {
    let (sandbox, server) = serve(&text_route("/", "0"));
    let done = AtomicBool::new(false);
    let client = |keeps_alive: bool| {
        let (mut connection, mut newest) = (server.connect(), 0);
        let finished = eventually(|| {
            let was_done = done.load(Relaxed);
            for _ in 0..50 {
                let version = connection.get("/").says(200, "").body.parse().unwrap();
                assert!(version >= newest);
                newest = version;
            }
            if !keeps_alive {
                connection = server.connect();
            }
            was_done
        });
        assert!(finished && newest == 20);
    };
    std::thread::scope(|scope| {
        for keeps_alive in [true, true, false, false] {
            scope.spawn(move || client(keeps_alive));
        }
        for version in 1..=20 {
            sandbox.write("app.flb", image(&text_route("/", &version.to_string())));
            server.signal("HUP");
            server.wait_for_log("reloaded", version);
        }
        done.store(true, Relaxed);
    });
}

#[test]
fn a_request_under_way_finishes_on_the_old_image() {
    let (sandbox, server) = serve(&text_route("/", "old"));
    let mut connection = server.connect();
    connection.send_head("GET /", &[("Expect", "100-continue"), ("Content-Length", "1")]);
    connection.response().is(100, "");
    sandbox.write("app.flb", image(&text_route("/", "new")));
    server.signal("HUP");
    server.wait_for_log("reloaded", 1);
    connection.send("a").response().is(200, "old");
    connection.get("/").is(200, "new");
}

#[test]
fn a_bad_image_is_logged_and_the_old_one_stays() {
    let (sandbox, server) = serve(&text_route("/", "old"));
    let good = image(&text_route("/", "new"));
    let mut damaged = good.clone();
    damaged[40] ^= 1;
    let files = [Some(&b""[..]), Some(b"junk"), Some(&good[..50]), Some(&damaged), None];
    for (index, file) in files.into_iter().enumerate() {
        match file {
            Some(bytes) => sandbox.write("app.flb", bytes),
            None => fs::remove_file(sandbox.path("app.flb")).unwrap(),
        }
        server.signal("HUP");
        server.wait_for_log("ERROR not reloaded", index + 1);
        server.get("/").is(200, "old");
    }
    sandbox.write("app.flb", good);
    server.signal("HUP");
    server.wait_for_log("INFO  reloaded", 1);
    server.get("/").is(200, "new");
}

#[test]
fn sighup_compiles_a_source_file_again() {
    let sandbox = Sandbox::new();
    sandbox.write("app.fl", text_route("/", "old"));
    let server = Server::start(&sandbox, &["run", "app.fl"], &[]);
    sandbox.write("app.fl", text_route("/", "new"));
    server.signal("HUP");
    server.wait_for_log("reloaded", 1);
    server.get("/").is(200, "new");
}

#[test]
fn an_image_without_routes_does_not_replace_a_server() {
    let (sandbox, server) = serve(&text_route("/", "old"));
    sandbox.write("app.flb", image("hlt"));
    server.signal("HUP");
    server.wait_for_log("reloaded", 1);
    server.get("/").is(200, "old");
    server.wait_for_log("has no routes", 1);
}
