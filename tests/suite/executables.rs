//! `flint build --exe`

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use crate::http::server::{Server, text_route};
use crate::pages::site;
use crate::support::{Ran, Sandbox};

const SCRIPT: &str = "ncallr r0, os.args\nncall debug.print, r0\nhlt\nspin: jmp spin";

/// With no variables, in a folder that holds nothing else.
fn command(home: &Sandbox, args: &[&str]) -> Command {
    let mut command = Command::new(home.path("app"));
    command.args(args).env_clear().current_dir(home.path(""));
    command
}

/// Another process writes it, since a file that one of our threads has open cannot be started.
fn install(from: &Sandbox, file: &str, home: &Sandbox) {
    Ran::of(Command::new("install").arg(from.path(file)).arg(home.path("app"))).ends(0, "");
}

fn built(source: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("app.fl", source);
    sandbox.flint(&["build", "app.fl", "--exe"]).ends(0, "Built app");
    sandbox
}

#[test]
fn a_script_runs_alone_and_takes_the_flags_of_run() {
    let home = Sandbox::new();
    install(&built(SCRIPT), "app", &home);
    let run = |args: &[&str]| Ran::of(&mut command(&home, args));
    assert_eq!(run(&["build", "--jit", "off"]).ends(0, "").stdout, "[\"build\"]\n");
    assert_eq!(run(&["--", "--help", "-x"]).ends(0, "").stdout, "[\"--help\",\"-x\"]\n");
    run(&["--call", "spin", "--budget", "7"]).ends(1, "budget of 7").ends(1, "app.fl:4");
    run(&["--bugdet"]).ends(2, "--budget");
    assert!(run(&["--help"]).stdout.contains("Usage: app"));
}

#[test]
fn it_is_reproducible_and_other_commands_find_its_image() {
    let (sandbox, other) = (built(SCRIPT), built(&SCRIPT.replace('\n', "\r\n")));
    assert!(sandbox.read("app") == other.read("app"));
    sandbox.flint(&["build", "app.fl"]).ends(0, "");
    assert!(sandbox.read("app").ends_with(&sandbox.read("app.flb")));
    let [of_executable, of_image] = ["app", "app.flb"].map(|it| sandbox.flint(&["inspect", it]));
    assert_eq!(of_executable.ends(0, "").stdout, of_image.stdout);
    assert_eq!(sandbox.flint(&["run", "app", "--", "a"]).stdout, "[\"a\"]\n");
    sandbox.flint(&["run", env!("CARGO_BIN_EXE_flint")]).ends(3, "not a Flint image");

    let check = || sandbox.flint(&["build", "app.fl", "--exe", "--check"]);
    check().ends(0, "Fresh");
    fs::set_permissions(sandbox.path("app"), fs::Permissions::from_mode(0o644)).unwrap();
    check().ends(1, "permission");
    let mut changed = sandbox.read("app");
    changed[5000] ^= 1;
    sandbox.write("app", changed);
    check().ends(1, "another flint binary");
    sandbox.write("app.fl", "hlt");
    check().ends(1, "app.fl changed");
}

#[test]
fn a_service_is_mapped_from_its_file_and_reloads_the_one_that_replaces_it() {
    let project = site(&[
        ("flint.toml", "[project]\nname = \"site\"\n[server]\npublic = \"public\""),
        ("public/a.txt", "a file"),
    ]);
    let home = Sandbox::new();
    let release = |text| {
        project.write("routes/a.fl", text_route("/", text));
        project.flint(&["build", "--exe"]).ends(0, "Built dist/site ");
        install(&project, "dist/site", &home);
    };
    release("one");
    let server = Server::spawn(&mut command(&home, &["--addr", "127.0.0.1:0"]));
    server.get("/").is(200, "one");
    server.get("/a.txt").is(200, "a file");
    let maps = fs::read_to_string(format!("/proc/{}/maps", server.pid())).unwrap();
    let image = home.read("app").windows(8).rposition(|it| it == b"\x89FLB\r\n\x1a\n").unwrap();
    let is_image =
        |line: &str| line.contains(&format!(" r--p {image:08x} ")) && line.ends_with("/app");
    assert!(maps.lines().any(is_image), "{maps}");

    release("two");
    server.signal("HUP");
    server.wait_for_log("reloaded", 1);
    server.get("/").is(200, "two");
    server.stop();
}

#[test]
fn through_a_link_it_finds_the_library_beside_it() {
    let (home, bin) = (Sandbox::new(), Sandbox::new());
    let source = "ncallr r0, ffi.call, \"libown.so\", \"int f()\"\nncall debug.print, r0";
    install(&built(source), "app", &home);
    home.c_library("libown.so", "int f(void) { return 4; }");
    symlink(home.path("app"), bin.path("app")).unwrap();
    assert_eq!(Ran::of(&mut command(&bin, &["--allow-ffi"])).ends(0, "").stdout, "4\n");
}

#[test]
fn a_damaged_one_says_so() {
    let (sandbox, home) = (built(&"inc r0\n".repeat(3000)), Sandbox::new());
    let whole = sandbox.read("app");
    let mut flipped = whole.clone();
    *flipped.last_mut().unwrap() ^= 1;
    for (bytes, words) in [(&flipped[..], "damaged"), (&whole[..whole.len() - 10_000], "truncated")]
    {
        sandbox.write("bad", bytes);
        install(&sandbox, "bad", &home);
        Ran::of(&mut command(&home, &[])).ends(3, words);
        sandbox.flint(&["inspect", "bad"]).ends(3, words);
    }
}
