//! Writing to an image's file neither kills nor changes a command that has loaded it.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, Stdio};
use std::thread;
use std::time::Duration;

use crate::support::Sandbox;

/// Counts of instructions for an image that is read, and for one that is mapped.
const SMALL: usize = 3000;
const LARGE: usize = 100_000;

/// As `cp`, `truncate` and `dd conv=notrunc` do it.
const WRITERS: [fn(&Path); 3] = [
    |path| fs::write(path, flint::compile("hlt").unwrap().as_bytes()).unwrap(),
    |path| open_to_write(path).set_len(0).unwrap(),
    |path| open_to_write(path).write_all(&[0; 20_000]).unwrap(),
];

fn open_to_write(path: &Path) -> File {
    File::options().write(true).open(path).unwrap()
}

/// A program that says that it has started, waits for a line, and then counts.
fn counting_to(count: usize) -> flint::Image {
    let adds = "add r0, r0, 1\n".repeat(count);
    let source =
        format!("ncall debug.print, r0\nncallr r1, io.read_line\n{adds}ncall debug.print, r0");
    flint::compile(&source).unwrap()
}

fn start(sandbox: &Sandbox, command: &str) -> Child {
    let mut command = sandbox.command(&[command, "job.flb"]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap()
}

/// Does something once the first line is out. Returns the exit status and all the output.
fn interrupt(mut child: Child, meanwhile: impl FnOnce()) -> (Option<i32>, String) {
    let (mut stdout, mut output) = (BufReader::new(child.stdout.take().unwrap()), String::new());
    stdout.read_line(&mut output).unwrap();
    meanwhile();
    drop(child.stdin.take());
    stdout.read_to_string(&mut output).unwrap();
    (child.wait().unwrap().code(), output)
}

#[test]
fn a_run_ends_as_it_would_have() {
    let sandbox = Sandbox::new();
    for count in [SMALL, LARGE] {
        let image = counting_to(count);
        for (write, pause) in WRITERS.into_iter().flat_map(|it| [(it, 0), (it, 300)]) {
            sandbox.write("job.flb", image.as_bytes());
            let ended = interrupt(start(&sandbox, "run"), || {
                thread::sleep(Duration::from_millis(pause));
                write(&sandbox.path("job.flb"));
            });
            assert_eq!(ended, (Some(0), format!("0\n{count}\n")));
        }
    }
}

#[test]
fn a_writer_that_had_the_file_open_before_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("job.flb", counting_to(LARGE).as_bytes());
    let writer = open_to_write(&sandbox.path("job.flb"));
    let ended = interrupt(start(&sandbox, "run"), || writer.set_len(0).unwrap());
    assert_eq!(ended, (Some(0), format!("0\n{LARGE}\n")));
}

#[test]
fn a_listing_ends_as_it_would_have() {
    let (sandbox, image) = (Sandbox::new(), counting_to(LARGE));
    sandbox.write("job.flb", image.as_bytes());
    let listing = sandbox.flint(&["disasm", "job.flb"]).ends(0, "").stdout;
    // The pipe is far smaller than the listing, so the command waits in the middle of it.
    let ended = interrupt(start(&sandbox, "disasm"), || WRITERS[0](&sandbox.path("job.flb")));
    assert!(ended == (Some(0), listing), "status {:?}", ended.0);
}

#[test]
fn a_command_that_is_just_starting_gets_the_whole_image_or_refuses_it() {
    let sandbox = Sandbox::new();
    for count in [SMALL, LARGE] {
        let image = counting_to(count);
        for (round, command) in (0..80).zip(["run", "run", "inspect"].into_iter().cycle()) {
            sandbox.write("job.flb", image.as_bytes());
            let child = start(&sandbox, command);
            thread::sleep(Duration::from_micros(100 * round));
            WRITERS[1 + round as usize % 2](&sandbox.path("job.flb"));
            match interrupt(child, || ()) {
                (Some(0), output) => assert!(command != "run" || output == format!("0\n{count}\n")),
                refused => assert_eq!(refused, (Some(3), String::new())),
            }
        }
    }
}

/// A stopped process could not answer a writer, so it must not depend on the file for long.
#[test]
#[cfg(target_os = "linux")]
fn a_long_run_lets_go_of_the_file() {
    let sandbox = Sandbox::new();
    sandbox.write("job.flb", counting_to(LARGE).as_bytes());
    let child = start(&sandbox, "run");
    let maps = format!("/proc/{}/maps", child.id());
    let ended = interrupt(child, || {
        let is_mapped = || fs::read_to_string(&maps).unwrap().contains("job.flb");
        let waits = (0..1000).take_while(|_| is_mapped());
        waits.for_each(|_| thread::sleep(Duration::from_millis(10)));
        assert!(!is_mapped());
    });
    assert_eq!(ended, (Some(0), format!("0\n{LARGE}\n")));
}
