//! `flint new`

use std::path::Path;

use super::Store;
use crate::http::server::{SECRET, Server};
use crate::pages::browser::Browser;
use crate::support::{Sandbox, files_below};

on_both_engines!(the_task_list_works accounts_work);

#[test]
fn each_template_is_whole_and_checks_tests_and_runs() {
    let sandbox = Sandbox::new();
    for (template, flags) in [
        ("minimal", &[][..]),
        ("tasks", &["-t", "tasks"]),
        ("accounts", &["-t", "accounts"]),
        ("static", &["--template", "static"]),
    ] {
        let name = format!("my-{template}");
        sandbox.flint(&[&["new", &name], flags].concat()).ends(0, "Created");
        let original = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/cli/new").join(template);
        assert_eq!(files_below(&sandbox.path(&name)).len(), files_below(&original).len() + 1);
        sandbox.flint(&["check", &name, "--deny-warnings"]).ends(0, "");
        assert_eq!(sandbox.flint(&["test", &name]).ends(0, "").stderr, "");
        sandbox.flint(&["build", &name]).ends(0, "");
        let server =
            Server::start(&sandbox, &["run", &format!("{name}/dist/{name}.flb")], &[SECRET]);
        server.get("/").says(200, "<!doctype html>");
        server.get("/icon.svg").says(200, "<svg");
        server.request("POST /", &[("Sec-Fetch-Site", "cross-site")], b"").says(403, "");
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
    send("POST /finish/1", "").says(303, "");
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
    send("POST /", &format!("title=%3C{}", "a".repeat(200))).says(422, "value=\"&lt;aaa");
}

/// One pixel.
const GIF: &[u8] =
    b"GIF89a\x01\0\x01\0\x80\0\0\xff\x80\0\0\0\0,\0\0\0\0\x01\0\x01\0\0\x02\x02D\x01\0;";

fn accounts_work(store: &Store) {
    store.flint(&["new", "club", "-t", "accounts"]).ends(0, "");
    let server = store.serve(&["run", "club"]);
    let post =
        |path: &str, form: &str| server.request(&format!("POST {path}"), &[], form.as_bytes());
    server.get("/account").says(303, "").has("location", &["/login"]);
    post("/signup", "name=%3Cb%3E%00&email=Ada@example.com&password=open+sesame").says(303, "");
    post("/signup", "name=B&email=ada@example.com&password=open+sesame").says(409, "already has");
    post("/login", "email=%00&password=").says(422, "is wrong");
    let cookie = post("/login", "email=ada@example.com&password=open+sesame").cookie();
    let headers = [("Cookie", &*cookie), ("Content-Type", "multipart/form-data; boundary=x")];
    server.request("GET /account", &headers, b"").says(200, ">&lt;b&gt;<");
    let head = b"--x\r\nContent-Disposition: form-data; name=avatar; filename=a.png\r\n\r\n";
    server.request("POST /account", &headers, &[head, GIF, b"\r\n--x--"].concat()).says(303, "");
    let avatar = server.request("GET /account/avatar", &headers, b"");
    assert_eq!(avatar.has("content-type", &["image/gif"]).bytes, GIF);
    server
        .request("POST /account", &headers, &vec![0; 3 << 20])
        .says(413, "That upload is too large");
}

#[test]
#[ignore = "needs Chromium"]
fn accounts_work_in_a_browser_on_a_phone() {
    let sandbox = Sandbox::new();
    sandbox.flint(&["new", "club", "-t", "accounts"]).ends(0, "");
    sandbox.write("me.gif", GIF);
    let server = Server::start(&sandbox, &["serve", "club"], &[]);
    let mut browser = Browser::start();
    browser.resize(360);
    let submit = |browser: &mut Browser, fields: &[(&str, &str)], then: &str| {
        for (name, text) in fields {
            browser.click(&format!("$('[name={name}]')"));
            browser.type_text(text);
        }
        browser.click("$('main button')");
        browser.wait_until(&format!("document.readyState == 'complete' && {then}"));
        browser.wait_until("document.documentElement.scrollWidth <= 360");
    };
    browser.open(&format!("http://{}/signup", server.address));
    browser.wait_until("getComputedStyle($('main')).borderRadius == '16px'");
    browser.assert_clean_console();
    let first_try = [("name", "Zoë \"Z\""), ("email", "zoe@example.com"), ("password", "short")];
    submit(&mut browser, &first_try, "$('[name=password][aria-invalid]') && $('.problem')");
    submit(&mut browser, &[("password", "open sesame")], "$('h2', 'Zoë \"Z\"')");
    browser.choose_file("$('[type=file]')", &sandbox.path("me.gif"));
    submit(&mut browser, &[], "$('img').naturalWidth == 1");

    browser.click("$('button', 'Log out')");
    browser.wait_until("$('a', 'Log in')");
    browser.open(&format!("http://{}/account", server.address));
    let login = [("email", "zoe@example.com"), ("password", "open sesame")];
    submit(&mut browser, &login, "location.pathname == '/account'");
}
