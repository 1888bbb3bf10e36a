//! The commands, their flags and their exit statuses.

use std::fs::{self, File};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{Ran, Sandbox};

const HELLO: &str =
    "main: mov r0, \"hi\"\nncall debug.print, r0\nhlt\nother: ncall debug.print, r1\nret\n";

fn with(source: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("x.fl", source);
    sandbox
}

fn json_of(ran: Ran) -> Value {
    serde_json::from_str(&ran.stdout).unwrap()
}

#[test]
fn build_writes_an_image_that_runs_without_its_source() {
    let sandbox = with(HELLO);
    assert_eq!(sandbox.flint(&["build", "x.fl"]).ends(0, "x.flb").stdout, "");
    assert_eq!(sandbox.flint(&["build", "x.fl", "-o", "y", "--run"]).ends(0, "").stdout, "hi\n");
    assert_eq!(sandbox.read("x.flb"), sandbox.read("y"));
    fs::remove_file(sandbox.path("x.fl")).unwrap();
    for image in ["x.flb", "y"] {
        assert_eq!(sandbox.flint(&["run", image]).ends(0, "").stdout, "hi\n");
    }
}

#[test]
fn build_does_not_overwrite_its_source() {
    let sandbox = with(HELLO);
    assert_ne!(sandbox.flint(&["build", "x.fl", "-o", "./x.fl"]).status, Some(0));
    assert_eq!(sandbox.read("x.fl"), HELLO.as_bytes());
}

#[test]
fn call_starts_at_a_label() {
    let sandbox = with(HELLO);
    assert_eq!(sandbox.flint(&["run", "x.fl", "--call", "other"]).ends(0, "").stdout, "0\n");
    sandbox.flint(&["run", "x.fl", "--call", "othr"]).ends(2, "did you mean `other`");
}

#[test]
fn trace_shows_each_instruction_on_standard_error() {
    let ran = with(HELLO).flint(&["run", "x.fl", "--trace"]).ends(0, "ncall debug.print, r0");
    assert_eq!((ran.stdout.as_str(), ran.stderr.lines().count()), ("hi\n", 3));
}

#[test]
fn limits_end_an_endless_loop() {
    let sandbox = with("again: jmp again");
    sandbox.flint(&["run", "x.fl"]).ends(1, "budget of 1000000");
    sandbox.flint(&["run", "x.fl", "--budget", "7"]).ends(1, "budget of 7 ");
    sandbox.flint(&["run", "x.fl", "--budget", "none", "--timeout", "20ms"]).ends(1, "timeout");
}

#[test]
fn check_reports_and_writes_nothing() {
    let sandbox = with("ncall debug.prnt");
    sandbox.flint(&["check", "x.fl"]).ends(0, "did you mean `debug.print`");
    sandbox.flint(&["check", "x.fl", "--deny-warnings"]).ends(3, "unknown native");
    let as_json = ["check", "x.fl", "--format", "json", "--deny-warnings"];
    assert_eq!(json_of(sandbox.flint(&as_json[..4]).ends(0, ""))[0]["severity"], "warning");
    sandbox.flint(&as_json).ends(3, "");

    sandbox.write("x.fl", "hlt\njmp nowhere");
    let error = &json_of(sandbox.flint(&as_json[..4]).ends(3, ""))[0];
    let fields = ["severity", "file", "line", "column"].map(|name| &error[name]);
    assert_eq!(json!(fields), json!(["error", "x.fl", 2, 5]));

    sandbox.write("x.fl", HELLO);
    assert_eq!(json_of(sandbox.flint(&as_json).ends(0, "")), json!([]));
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 1);
}

#[test]
fn inspect_describes_an_image() {
    let sandbox = with(&format!("{HELLO}route GET \"/a\" -> other"));
    sandbox.flint(&["build", "x.fl"]).ends(0, "");
    let image = json_of(sandbox.flint(&["inspect", "x.flb", "--json"]).ends(0, ""));
    assert_eq!(image["bytes"], sandbox.read("x.flb").len());
    assert_eq!(image["natives"], json!(["debug.print"]));
    let routes = json!([{"method": "GET", "path": "/a", "address": 3}]);
    assert_eq!(image["modules"][0]["routes"], routes);
    let text = sandbox.flint(&["inspect", "x.flb"]).ends(0, "").stdout;
    for part in [image["content_hash"].as_str().unwrap(), "x.fl", "other", "/a", "debug.print"] {
        assert!(text.contains(part), "{part} is not in {text}");
    }
}

#[test]
fn disasm_prints_a_program_that_runs() {
    let sandbox = with(HELLO);
    sandbox.flint(&["build", "x.fl"]).ends(0, "");
    sandbox.write("y.fl", sandbox.flint(&["disasm", "x.flb"]).ends(0, "").stdout);
    assert_eq!(sandbox.flint(&["run", "y.fl"]).ends(0, "").stdout, "hi\n");
}

#[test]
fn version_and_completions() {
    let sandbox = Sandbox::new();
    for form in ["version", "-V", "--version"] {
        let version = concat!("flint ", env!("CARGO_PKG_VERSION"), "\n");
        assert_eq!(sandbox.flint(&[form]).ends(0, "").stdout, version);
    }
    for shell in ["bash", "zsh", "fish"] {
        assert!(sandbox.flint(&["completions", shell]).ends(0, "").stdout.contains("disasm"));
    }
}

#[test]
fn a_wrong_command_line_exits_with_2() {
    let sandbox = with(HELLO);
    for line in [
        "",
        "rn",
        "completions dos",
        "check x.fl --format xml",
        "run x.fl --budget lots",
        "run x.fl --memory much",
        "run x.fl --timeout soon",
    ] {
        let args: Vec<_> = line.split_whitespace().collect();
        assert_eq!(sandbox.flint(&args).ends(2, "").stdout, "");
    }
}

#[test]
fn a_size_past_64_bits_is_a_wrong_command_line() {
    with(HELLO).flint(&["run", "x.fl", "--memory", "99999999999999999999GiB"]).ends(2, "size");
}

#[test]
fn refused_input_exits_with_3() {
    let sandbox = with("jmp nowhere");
    for command in ["run", "build", "check", "disasm", "inspect"] {
        sandbox.flint(&[command, "x.fl"]).ends(3, "x.fl:1:5");
        sandbox.flint(&[command, "absent.fl"]).ends(3, "absent.fl");
    }
    sandbox.write("old.flintbc", "old");
    sandbox.flint(&["run", "old.flintbc"]).ends(3, "rebuild it from source");
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let sandbox = with("again: ncall debug.print, r0\njmp again");
    for line in ["run x.fl", "disasm x.fl", "inspect x.fl", "completions bash", "version"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let args: Vec<_> = line.split(' ').collect();
        assert_eq!(Ran::of(sandbox.command(&args).stdout(writer)).ends(0, "").stderr, "");
    }
}

#[test]
fn colour_is_off_in_a_pipe_and_under_no_color() {
    let sandbox = with("jmp nowhere");
    let is_coloured = |variables: &[&str]| {
        let mut command = sandbox.command(&["check", "x.fl"]);
        command.env_remove("NO_COLOR").envs(variables.iter().map(|name| (name, "1")));
        Ran::of(&mut command).ends(3, "nowhere").stderr.contains('\x1b')
    };
    assert!(!is_coloured(&[]));
    assert!(is_coloured(&["CLICOLOR_FORCE"]));
    assert!(!is_coloured(&["CLICOLOR_FORCE", "NO_COLOR"]));
}

#[test]
fn an_error_from_an_image_shows_the_chain_of_calls() {
    let sandbox = with("use \"lib/y.fl\"\ncall outer");
    sandbox.write("lib/y.fl", "outer: push r0\ncall inner\nret\ninner: div r0, r0, 0");
    sandbox.flint(&["build", "x.fl"]).ends(0, "");
    fs::remove_dir_all(sandbox.path("lib")).unwrap();
    let text = sandbox.flint(&["run", "x.flb"]).ends(1, "division by zero").stderr;
    let places = ["lib/y.fl:4", "lib/y.fl:2", "x.fl:2"].map(|place| text.find(place).expect(place));
    assert!(places.is_sorted(), "{text}");
}

#[test]
fn a_failed_build_leaves_the_old_image() {
    let sandbox = with(HELLO);
    sandbox.flint(&["build", "x.fl"]).ends(0, "");
    let old = sandbox.read("x.flb");
    sandbox.write("x.fl", "jmp nowhere");
    sandbox.flint(&["build", "x.fl"]).ends(3, "nowhere");
    assert_eq!(sandbox.read("x.flb"), old);
}

#[test]
fn a_killed_build_leaves_a_whole_image() {
    let sandbox = with(HELLO);
    sandbox.flint(&["build", "x.fl"]).ends(0, "");
    let old = sandbox.read("x.flb");
    sandbox.write("x.fl", format!("mov r0, \"{}\"", "x".repeat(8 << 20)));
    let mut build = sandbox.command(&["build", "x.fl"]).stderr(Stdio::null()).spawn().unwrap();
    // The kill comes at the first sign of writing, which is when it could do harm.
    let is_untouched = || {
        fs::read_dir(sandbox.path("")).unwrap().count() == 2
            && fs::metadata(sandbox.path("x.flb")).unwrap().len() == old.len() as u64
    };
    while is_untouched() && build.try_wait().unwrap().is_none() {
        std::thread::yield_now();
    }
    build.kill().unwrap();
    build.wait().unwrap();
    let left = sandbox.read("x.flb");
    sandbox.flint(&["build", "x.fl"]).ends(0, "");
    assert!(left == old || left == sandbox.read("x.flb"));
}

#[cfg(unix)]
#[test]
fn use_cannot_leave_the_root() {
    let sandbox = with(HELLO);
    sandbox.write("app/inside.fl", "hlt");
    for (target, link) in [("../x.fl", "file.fl"), ("..", "folder"), ("inside.fl", "fine.fl")] {
        std::os::unix::fs::symlink(target, sandbox.path("app").join(link)).unwrap();
    }
    for (path, status) in [("../x.fl", 3), ("file.fl", 3), ("folder/x.fl", 3), ("fine.fl", 0)] {
        sandbox.write("app/main.fl", format!("use \"{path}\""));
        sandbox
            .flint(&["check", "app/main.fl"])
            .ends(status, if status == 0 { "" } else { "root" });
    }
}

#[test]
fn use_nests_256_deep() {
    let sandbox = Sandbox::new();
    for level in 0..257 {
        sandbox.write(&format!("{level}.fl"), format!("use \"{}.fl\"", level + 1));
    }
    sandbox.write("257.fl", "hlt");
    sandbox.flint(&["check", "1.fl"]).ends(0, "");
    sandbox.flint(&["check", "0.fl"]).ends(3, "limit of 256");
}

#[test]
fn an_oversized_source_is_refused() {
    let sandbox = with("use \"big.fl\"");
    File::create(sandbox.path("big.fl")).unwrap().set_len((256 << 20) + 1).unwrap();
    for file in ["big.fl", "x.fl"] {
        sandbox.flint(&["check", file]).ends(3, "256 MiB");
    }
}
