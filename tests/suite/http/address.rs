//! Where a server listens.

use std::net::TcpListener;

use super::server::{Server, text_route};
use crate::support::{Ran, Sandbox};

const FREE: &str = "127.0.0.1:0";

/// A project whose manifest names this port.
fn project(port: u16) -> Sandbox {
    let sandbox = Sandbox::new();
    let manifest = "[project]\nname = \"app\"\n[server]\nhost = \"127.0.0.1\"";
    sandbox.write("flint.toml", format!("{manifest}\nport = {port}"));
    sandbox.write("routes/app.fl", text_route("/", "here"));
    sandbox
}

/// A port that is in use, so that a server which chooses it fails.
fn occupy() -> (TcpListener, String, u16) {
    let listener = TcpListener::bind(FREE).unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address.to_string(), address.port())
}

#[test]
fn the_flag_wins_then_the_variables_then_the_manifest() {
    let (_held, taken, port) = occupy();
    let sandbox = project(port);
    for command in [&["serve"][..], &["run", "routes/app.fl"]] {
        for (flags, new, old) in
            [(&["--addr", FREE][..], &*taken, &*taken), (&[], FREE, &taken), (&[], "", FREE)]
        {
            let variables = [("FLINT_ADDR", new), ("ASMB_ADDR", old)];
            Server::start(&sandbox, &[command, flags].concat(), &variables)
                .get("/")
                .is(200, "here");
        }
    }
    sandbox.flint(&["serve"]).ends(1, &taken);
    let sandbox = project(0);
    Server::spawn(&mut sandbox.command(&["serve"])).get("/").is(200, "here");
}

#[test]
fn a_port_in_use_is_a_failure_that_names_it() {
    let (_held, taken, _) = occupy();
    let sandbox = project(0);
    for command in [&["serve"][..], &["run", "routes/app.fl"]] {
        let ran = sandbox.flint(&[command, &["--addr", &taken]].concat());
        assert_eq!(ran.ends(1, &format!("cannot listen on {taken}")).stdout, "");
    }
}

#[test]
fn a_malformed_address_is_a_usage_error() {
    let sandbox = project(0);
    for address in ["127.0.0.1", "127.0.0.1:65536", "127.0.0.1:http"] {
        sandbox.flint(&["serve", "--addr", address]).ends(2, "a host and a port");
        Ran::of(sandbox.command(&["serve"]).env("FLINT_ADDR", address)).ends(2, "FLINT_ADDR");
    }
}

#[test]
fn build_with_run_serves_too() {
    let sandbox = project(0);
    Server::start(&sandbox, &["build", "--run"], &[]).get("/").is(200, "here");
}
