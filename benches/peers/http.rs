//! Requests a second, beside bare hyper and Node, and memory under load.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use crate::bare;
use crate::load::{Server, rates};
use crate::measure::{Outcome, command, folder, time};

/// Builds `benches/web` and serves its image.
pub fn serve(scratch: &Path, variables: &[(&str, &str)]) -> Outcome<Server> {
    time(
        command(scratch, "flint", &["build", "--no-cache", "-o", "web.flb"])
            .arg(folder().join("web")),
    )?;
    let mut flint = command(scratch, "flint", &["run", "web.flb", "--addr", "127.0.0.1:0"]);
    flint.env("FLINT_LOG", "off").envs(variables.iter().copied());
    Server::start(
        flint.stderr(File::options().create(true).append(true).open(scratch.join("log"))?),
    )
}

pub fn print_rate(what: &str, rate: f64, peer: &str, peer_rate: f64) {
    println!("{what:26}{rate:9.0} /s  {:5.2} of {peer}", rate / peer_rate);
}

pub fn run() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let quiet = serve(scratch.path(), &[])?;
    let logging = serve(scratch.path(), &[("FLINT_LOG", "info")])?;
    let hyper = Server::start(Command::new(std::env::current_exe()?).arg(bare::FLAG))?;
    let node = Server::start(&mut command(&folder(), "node", &["web/node.js"]))?;

    let names =
        ["bare hyper", "text, log off", "text, log to a file", "JSON, log off", "Node's http"];
    let rates = rates([
        (&hyper, "/text"),
        (&quiet, "/text"),
        (&logging, "/text"),
        (&quiet, "/json/7"),
        (&node, "/text"),
    ])?;
    for (name, rate) in names.iter().zip(rates) {
        print_rate(name, rate, "bare hyper", rates[0]);
    }
    memory(&serve(scratch.path(), &[("FLINT_LOG", "info")])?)
}

fn memory(server: &Server) -> Outcome {
    for connections in [64, 1000] {
        let mut requests = server.load("/json/7", connections, 2)?.requests;
        let (early_requests, early) = (requests, server.peak_mib()?);
        while requests < early_requests + 1e6 {
            requests += server.load("/json/7", connections, 5)?.requests;
        }
        let late = server.peak_mib()?;
        println!(
            "{connections:4} connections: peak {early:.1} MiB after {early_requests} requests, {late:.1} MiB after {requests}"
        );
    }
    Ok(())
}
