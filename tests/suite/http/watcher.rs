//! `flint serve` following its sources.

use std::fs;
use std::io::Write;
use std::thread::sleep;
use std::time::Duration;

use super::server::{Server, eventually, text_route};
use crate::support::Sandbox;

const MANIFEST: &str = "[project]\nname = \"app\"\n";
const KEPT: &str = "still serving the last good build";
/// Long enough for a rebuild that should not happen to show itself.
const SETTLE: Duration = Duration::from_millis(600);

/// Serves "one" at `/`, after a first reload that shows the watcher to be running.
fn project() -> (Sandbox, Server) {
    let sandbox = Sandbox::new();
    sandbox.write("flint.toml", MANIFEST);
    sandbox.write("routes/app.fl", text_route("/", "zero"));
    let server = Server::start(&sandbox, &["serve"], &[]);
    save_by_rename(&sandbox, "routes/app.fl", &text_route("/", "one"));
    server.wait_for_log("Reloaded", 1);
    sleep(SETTLE / 3);
    (sandbox, server)
}

fn save_by_rename(sandbox: &Sandbox, name: &str, text: &str) {
    let draft = format!("{name}.tmp");
    sandbox.write(&draft, text);
    fs::rename(sandbox.path(&draft), sandbox.path(name)).unwrap();
}

#[track_caller]
fn comes_to(server: &Server, target: &str, body: &str) {
    let came = eventually(|| server.get(target).body == body);
    assert!(came, "{:?} is not {body:?}", server.get(target));
}

#[test]
fn saves_in_place_and_by_rename_reload_without_closing_a_connection() {
    let (sandbox, server) = project();
    let mut connection = server.connect();
    for text in ["two", "three"] {
        save_by_rename(&sandbox, "routes/app.fl", &text_route("/", text));
        assert!(eventually(|| connection.get("/").says(200, "").body == text));
    }
    sandbox.write("routes/app.fl", text_route("/", "four"));
    assert!(eventually(|| connection.get("/").says(200, "").body == "four"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_half_written_file_is_not_loaded() {
    let (sandbox, server) = project();
    let source = text_route("/", "two");
    // The first half compiles, to a handler that answers with nothing.
    let (first, second) = source.split_at(source.find("ncall").unwrap());
    let mut file = fs::File::create(sandbox.path("routes/app.fl")).unwrap();
    file.write_all(first.as_bytes()).unwrap();
    sleep(SETTLE);
    server.get("/").is(200, "one");
    file.write_all(second.as_bytes()).unwrap();
    drop(file);
    comes_to(&server, "/", "two");
    assert_eq!(server.stop().matches("Reloaded").count(), 2);
}

#[test]
fn route_files_and_their_folder_can_come_and_go() {
    let (sandbox, server) = project();
    sandbox.write("routes/new.fl", text_route("/new", "new"));
    comes_to(&server, "/new", "new");
    fs::remove_file(sandbox.path("routes/new.fl")).unwrap();
    comes_to(&server, "/new", "Not Found");
    fs::remove_dir_all(sandbox.path("routes")).unwrap();
    comes_to(&server, "/", "Not Found");
    for text in ["two", "three"] {
        sandbox.write("routes/app.fl", text_route("/", text));
        comes_to(&server, "/", text);
    }
}

#[test]
fn a_folder_swapped_by_rename_is_watched_in_turn() {
    let (sandbox, server) = project();
    sandbox.write("next/app.fl", text_route("/", "two"));
    fs::rename(sandbox.path("routes"), sandbox.path("old")).unwrap();
    fs::rename(sandbox.path("next"), sandbox.path("routes")).unwrap();
    comes_to(&server, "/", "two");
    sandbox.write("routes/app.fl", text_route("/", "three"));
    comes_to(&server, "/", "three");
}

#[test]
fn a_missing_used_file_is_picked_up_when_it_appears_in_a_new_folder() {
    let (sandbox, server) = project();
    sandbox.write("routes/app.fl", "use \"services/deep/text.fl\"");
    server.wait_for_log(KEPT, 1);
    server.get("/").is(200, "one");
    for text in ["two", "three"] {
        sandbox.write("services/deep/text.fl", text_route("/", text));
        comes_to(&server, "/", text);
    }
}

#[test]
fn a_linked_file_is_followed_at_both_ends() {
    let (sandbox, server) = project();
    let link = |target: &str| {
        std::os::unix::fs::symlink(target, sandbox.path("routes/link.tmp")).unwrap();
        fs::rename(sandbox.path("routes/link.tmp"), sandbox.path("routes/app.fl")).unwrap();
    };
    sandbox.write("lib/a.fl", text_route("/", "two"));
    sandbox.write("lib/b.fl", text_route("/", "four"));
    link("../lib/a.fl");
    comes_to(&server, "/", "two");
    sandbox.write("lib/a.fl", text_route("/", "three"));
    comes_to(&server, "/", "three");
    link("../lib/b.fl");
    comes_to(&server, "/", "four");
}

#[test]
fn a_broken_source_keeps_the_last_build() {
    let (sandbox, server) = project();
    sandbox.write("routes/app.fl", "jmp nowhere");
    server.wait_for_log(KEPT, 1);
    assert!(server.log().contains("undefined label `nowhere`"));
    server.get("/").is(200, "one");
    sandbox.write("routes/app.fl", text_route("/", "two"));
    comes_to(&server, "/", "two");
}

#[test]
fn a_broken_manifest_keeps_the_last_build_and_a_mended_one_applies() {
    let (sandbox, server) = project();
    sandbox.write("flint.toml", "[project");
    server.wait_for_log(KEPT, 1);
    assert!(server.log().contains("invalid TOML"));
    server.get("/").is(200, "one");
    sandbox.write("api/app.fl", text_route("/", "two"));
    sandbox.write("flint.toml", format!("{MANIFEST}[server]\nroutes = \"api\""));
    comes_to(&server, "/", "two");
    sandbox.write("api/app.fl", text_route("/", "three"));
    comes_to(&server, "/", "three");
}

#[test]
fn a_new_warning_is_shown_though_the_image_is_the_same() {
    let (sandbox, server) = project();
    sandbox.write("flint.toml", format!("{MANIFEST}[limits]\nbugdet = 5"));
    server.wait_for_log("unknown key `bugdet`", 1);
    sandbox.write("flint.toml", format!("{MANIFEST}[limits]\nbugdet = 6"));
    sleep(SETTLE);
    assert_eq!(server.stop().matches("Reloaded").count(), 1);
}

#[test]
#[cfg(target_os = "linux")]
fn it_reads_nothing_while_idle_and_ignores_other_files() {
    let (sandbox, server) = project();
    // A rebuild to the same image says nothing, but it has to read the sources.
    let padding = 1 << 20;
    save_by_rename(&sandbox, "routes/app.fl", &(text_route("/", "two") + &" ".repeat(padding)));
    server.wait_for_log("Reloaded", 2);
    let counters = || fs::read_to_string(format!("/proc/{}/io", server.pid())).unwrap();
    let bytes_read = || counters().split_whitespace().nth(1).unwrap().parse::<usize>().unwrap();
    let is_idle = || {
        let before = counters();
        sleep(SETTLE);
        counters() == before
    };
    assert!(eventually(is_idle));

    let before = bytes_read();
    for name in ["notes.txt", "routes/.app.fl", "routes/app.fl~", "other/a.fl"] {
        sandbox.write(name, "junk");
    }
    sandbox.flint(&["build"]).ends(0, "");
    sleep(SETTLE);
    assert!(bytes_read() - before < padding);
    assert_eq!(server.stop().matches("Reloaded").count(), 2);
}

#[test]
fn the_project_is_followed_however_its_folder_is_replaced() {
    let sandbox = Sandbox::new();
    let make = |folder: &str, text: &str| {
        sandbox.write(&format!("{folder}/routes/app.fl"), text_route("/", text));
        sandbox.write(&format!("{folder}/flint.toml"), MANIFEST);
    };
    let rename = |from, to| fs::rename(sandbox.path(from), sandbox.path(to)).unwrap();
    make("top/app", "first");
    let mut inside = sandbox.command(&["serve", "--addr", "127.0.0.1:0"]);
    let inside = Server::spawn(inside.current_dir(sandbox.path("top/app")));
    let outside = Server::start(&sandbox, &["serve", "top/app"], &[]);
    let both_follow = |text: &str| {
        for text in [text, &format!("{text}, and edited")] {
            sandbox.write("top/app/routes/app.fl", text_route("/", text));
            [&inside, &outside].into_iter().for_each(|server| comes_to(server, "/", text));
        }
    };
    fs::remove_dir_all(sandbox.path("top/app")).unwrap();
    [&inside, &outside].into_iter().for_each(|server| server.wait_for_log(KEPT, 1));
    make("top/app", "");
    both_follow("made again");
    make("next/app", "");
    rename("top", "old");
    rename("next", "top");
    both_follow("under a new parent");
    for release in ["one", "two"] {
        make(&format!("{release}/app"), "");
        let _ = fs::remove_dir_all(sandbox.path("top"));
        std::os::unix::fs::symlink(release, sandbox.path("top")).unwrap();
        both_follow(release);
    }
}
