//! Requests a second, beside bare hyper, and memory under load.

use std::process::Command;
use std::time::Instant;

use crate::bare;
use crate::load::{Server, rates, serve};
use crate::measure::{Outcome, folder};

fn print_rate(what: &str, rate: f64, peer: &str, peer_rate: f64) {
    println!("{what:26}{rate:9.0} /s  {:5.2} of {peer}", rate / peer_rate);
}

pub fn run() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let quiet = serve("web", scratch.path(), &[])?;
    let logging = serve("web", scratch.path(), &[("FLINT_LOG", "info")])?;
    let hyper = Server::start(Command::new(std::env::current_exe()?).arg(bare::FLAG))?;

    let names = ["bare hyper", "text, log off", "text, log to a file", "JSON, log off"];
    let rates =
        rates([(&hyper, "/text"), (&quiet, "/text"), (&logging, "/text"), (&quiet, "/json/7")])?;
    for (name, rate) in names.iter().zip(rates) {
        print_rate(name, rate, "bare hyper", rates[0]);
    }
    memory(&serve("web", scratch.path(), &[("FLINT_LOG", "info")])?)
}

/// What the engine and a page each cost, beside the text route.
pub fn features() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let server = serve("web", scratch.path(), &[])?;
    let interpreting = serve("web", scratch.path(), &[("FLINT_JIT", "off")])?;
    let [text, off, page] =
        rates([(&server, "/text"), (&interpreting, "/text"), (&server, "/page")])?;
    print_rate("text", text, "--jit off", off);
    print_rate("page of ten controls", page, "text", text);
    table()
}

/// Renders a table with no server around it.
fn table() -> Outcome {
    let image = flint::Compiler::new().compile_file(folder().join("table.flint.ui"))?.image;
    let mut natives = flint::Natives::standard();
    let mut vm =
        flint::Vm::new(&flint::Program::new(&image, natives.register("http.html", |_: &str| ())));
    let mut best = [f64::INFINITY; 2];
    for (index, rows) in [1_000, 10_000].into_iter().enumerate().cycle().take(200) {
        vm.reset();
        vm.set_register(flint::Register::R0, rows);
        let start = Instant::now();
        vm.run()?;
        best[index] = best[index].min(start.elapsed().as_secs_f64());
    }
    let [short, long] = best;
    println!(
        "a table of 10,000 rows takes {:.2} ms, {:.1} times as long as 1,000",
        long * 1e3,
        long / short
    );
    Ok(())
}

/// Every round opens new connections, and the first lets the allocator settle.
fn memory(server: &Server) -> Outcome {
    for connections in [64, 1000] {
        let mut peaks = Vec::new();
        for _ in 0..3 {
            let mut requests = 0.0;
            while requests < 500_000.0 {
                requests += server.load("/json/7", connections, 2)?.requests;
            }
            peaks.push(server.peak_mib()?);
        }
        println!(
            "{connections:4} connections: peak MiB after each half million requests: {peaks:.1?}"
        );
    }
    Ok(())
}
