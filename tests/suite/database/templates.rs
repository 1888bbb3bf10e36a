//! `flint new`

use std::path::Path;

use super::Store;
use crate::http::server::Server;
use crate::support::{Sandbox, files_below};

on_both_engines!(the_task_list_works);

#[test]
fn each_template_is_whole_and_checks_tests_and_runs() {
    let sandbox = Sandbox::new();
    for (template, flags) in
        [("minimal", &[][..]), ("tasks", &["-t", "tasks"]), ("static", &["--template", "static"])]
    {
        let name = format!("my-{template}");
        sandbox.flint(&[&["new", &name], flags].concat()).ends(0, "Created");
        let original = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/cli/new").join(template);
        assert_eq!(files_below(&sandbox.path(&name)).len(), files_below(&original).len() + 1);
        sandbox.flint(&["check", &name, "--deny-warnings"]).ends(0, "");
        assert_eq!(sandbox.flint(&["test", &name]).ends(0, "").stderr, "");
        sandbox.flint(&["build", &name]).ends(0, "");
        let server = Server::start(&sandbox, &["run", &format!("{name}/dist/{name}.flb")], &[]);
        server.get("/").says(200, "<!doctype html>");
    }
    sandbox.flint(&["build", "--static", "my-static"]).ends(0, "3 pages");
}

#[test]
fn nothing_is_written_into_what_exists_or_under_a_bad_name() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("empty")).unwrap();
    sandbox.flint(&["new", "empty"]).ends(1, "exists");
    for name in [".", "..", "a b", "_a", "é"] {
        sandbox.flint(&["new", name]).ends(2, "cannot name a project");
    }
    assert!(files_below(&sandbox.path("")).is_empty());
}

fn the_task_list_works(store: &Store) {
    store.flint(&["new", "todo", "-t", "tasks"]).ends(0, "");
    let server = store.serve(&["run", "todo"]);
    let send = |line: &str, body: &str| server.request(line, &[], body.as_bytes());
    let task = |done, title| format!(r#"{{"done":{done},"id":1,"title":"{title}"}}"#);
    send("POST /tasks", r#"{"title": " <b>'é "}"#).is(201, &task(false, "<b>'é"));
    send("GET /", "").says(200, "&lt;b&gt;&#39;é");
    send("PUT /tasks/1", r#"{"title": "b"}"#).is(200, &task(false, "b"));
    send("POST /finish/1", "").says(302, "");
    send("GET /tasks/1", "").is(200, &task(true, "b"));
    send("PATCH /tasks/1", r#"{"done": false}"#).is(200, &task(false, "b"));
    for body in [
        "",
        "[]",
        "{}",
        r#"{"title": 1}"#,
        r#"{"title": "\u0000"}"#,
        r#"{"title": "a", "done": 1}"#,
    ] {
        send("POST /tasks", body).says(400, "error");
    }
    send("DELETE /tasks/1", "").is(204, "");
    for line in
        ["GET /tasks/1", "PUT /tasks/1", "DELETE /tasks/1", "GET /tasks/x", "GET /tasks/9999999999"]
    {
        send(line, "{}").says(404, "no such task");
    }
    send("GET /tasks", "").is(200, "[]");
}
