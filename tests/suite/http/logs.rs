//! What each log level shows.

use super::server::Server;
use crate::support::{Ran, Sandbox};

const APP: &str = r#"
route POST "/quick/:id" -> quick
route GET "/slow" -> slow
route GET "/fails/:text" -> fails
quick:
    ret
slow:
    ncallr r0, time.now
    add r0, r0, 1100
.wait:
    ncallr r1, time.now
    cmp r1, r0
    jl .wait
    ret
fails:
    mov r0, "text"
    ncallr r0, http.param, r0
    ncallr r0, string.to_int, r0
"#;

fn project(log: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("flint.toml", format!("[project]\nname = \"app\"\n[server]\nlog = \"{log}\""));
    sandbox.write("routes/app.fl", APP);
    sandbox
}

#[test]
fn each_level_adds_to_the_one_before() {
    let sandbox = &project("off");
    let check = move |level: &str, rank: usize| {
        let args = ["run", "routes/app.fl", "--budget", "none"];
        let server = Server::start(sandbox, &args, &[("FLINT_LOG", level)]);
        server.request("POST /quick/a%20b?token=secret", &[], b"12345").is(200, "");
        server.get("/fails/x").says(500, "");
        server.get("/slow").is(200, "");
        let log = server.stop();
        let additions = [
            "ERROR GET /fails/x 500 ",
            "WARN  GET /slow 200 ",
            "INFO  POST /quick/a%20b 200 ",
            "ms id=\"a b\" body=5B",
        ];
        for (index, words) in additions.iter().enumerate() {
            // On a loaded machine the quick request can be slow too, and is then a warning.
            let is_excused = index == 2 && log.contains("WARN  POST");
            assert!(is_excused || log.contains(words) == (index < rank), "{level}: {log}");
        }
        assert!(log.lines().count() <= 3 && !log.contains("secret"), "{level}: {log}");
        assert_eq!(log.is_empty(), rank == 0);
    };
    std::thread::scope(|scope| {
        for (level, rank) in
            [("off", 0), ("error", 1), ("warn", 2), ("info", 3), ("", 3), ("debug", 4)]
        {
            scope.spawn(move || check(level, rank));
        }
    });
}

#[test]
fn a_line_has_the_time_level_method_path_status_and_duration() {
    let server = Server::of(APP, &[]);
    server.get("/nowhere").says(404, "");
    let log = server.stop();
    let [time, _, "GET", "/nowhere", "404", took] = log.split_whitespace().collect::<Vec<_>>()[..]
    else {
        panic!("{log}");
    };
    assert!(humantime::parse_rfc3339(time).is_ok());
    assert!(took.strip_suffix("ms").unwrap().parse::<f64>().is_ok());
}

#[test]
fn a_client_cannot_put_control_characters_in_the_log() {
    let sandbox = project("debug");
    let server = Server::start(&sandbox, &["serve"], &[]);
    server.get("/fails/a%0Ab%0D%1B%00%7F%C2%9B").says(500, "");
    server.get("/fails/a\u{85}\u{9B}").says(500, "");
    let log = server.stop();
    assert_eq!(log.lines().count(), 2, "{log}");
    assert!(
        log.contains("a\\nb") && !log.contains(|c: char| c.is_control() && c != '\n'),
        "{log:?}"
    );
}

#[test]
fn the_variable_overrides_the_manifest() {
    let sandbox = project("off");
    for (level, lines) in [("", 0), ("info", 1)] {
        let server = Server::start(&sandbox, &["serve"], &[("FLINT_LOG", level)]);
        server.get("/").says(404, "");
        assert_eq!(server.stop().lines().count(), lines);
    }
    let mut command = sandbox.command(&["serve", "--addr", "127.0.0.1:0"]);
    Ran::of(command.env("FLINT_LOG", "loud")).ends(2, "invalid FLINT_LOG");
}

#[test]
fn what_a_handler_writes_as_an_error_is_one_line_of_the_log() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "app.fl",
        "route GET \"/\" -> note\nnote: ncall io.write_error, \"two\\nlines\\n\"\nret",
    );
    let server = Server::start(&sandbox, &["run", "app.fl"], &[]);
    for count in 1..=2 {
        server.get("/").is(200, "");
        server.wait_for_log("ERROR GET /: two\\nlines\n", count);
    }
}
