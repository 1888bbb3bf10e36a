//! `flint serve` and its terminal.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::os::fd::FromRawFd;
use std::process::{Command, Stdio};
use std::ptr::{null, null_mut};

use super::client::Connection;
use super::server::{Server, text_route};
use crate::pages::site;

/// The end that we read, and the end that a program takes for a terminal.
#[allow(unsafe_code)]
fn pseudo_terminal() -> (File, File) {
    let (mut ours, mut theirs) = (0, 0);
    // SAFETY: the call fills in two new descriptors, which nothing else owns.
    unsafe {
        assert_eq!(libc::openpty(&mut ours, &mut theirs, null_mut(), null(), null()), 0);
        (File::from_raw_fd(ours), File::from_raw_fd(theirs))
    }
}

#[test]
fn on_a_terminal_it_waits_for_broken_sources_to_be_mended() {
    let sandbox = site(&[("flint.toml", "[project"), ("routes/a.fl", "jmp nowhere")]);
    sandbox.flint(&["serve"]).ends(3, "invalid TOML");
    let (screen, terminal) = pseudo_terminal();
    let mut command = sandbox.command(&["serve", "--addr", "127.0.0.1:0"]);
    let mut child = command.stdout(terminal.try_clone().unwrap()).stderr(terminal).spawn().unwrap();
    drop(command);
    let mut lines = BufReader::new(screen).lines().map(Result::unwrap);
    let mut wait_for = |words: &str| lines.find(|line| line.contains(words)).unwrap();
    wait_for("waiting for a change");
    sandbox.write("flint.toml", "[project]\nname = 'a'");
    wait_for("undefined label");
    sandbox.write("routes/a.fl", text_route("/", "mended"));
    let address = wait_for("Listening on").split_once("http://").unwrap().1.parse().unwrap();
    Connection::to(address).get("/").is(200, "mended");
    child.kill().unwrap();
    child.wait().unwrap();

    let (_screen, terminal) = pseudo_terminal();
    let mistyped = sandbox.command(&["serve", "absent"]).stderr(terminal).status().unwrap();
    assert_eq!(mistyped.code(), Some(3));
}

#[test]
fn a_hangup_ends_it_except_under_nohup() {
    let sandbox = site(&[("routes/a.fl", &text_route("/", "up"))]);
    let start = |wrapper: &[&str]| {
        let mut command = Command::new(wrapper[0]);
        command.args(&wrapper[1..]).args([
            env!("CARGO_BIN_EXE_flint"),
            "serve",
            "--addr",
            "127.0.0.1:0",
        ]);
        let server = Server::spawn(command.current_dir(sandbox.path("")).stdin(Stdio::null()));
        server.signal("HUP");
        server
    };
    // The tests may themselves run under `nohup`.
    start(&["env", "--default-signal=HUP"]).wait().ends(0, "");
    let kept = start(&["nohup"]);
    std::thread::sleep(std::time::Duration::from_millis(200));
    kept.get("/").is(200, "up");
    kept.stop();
}
