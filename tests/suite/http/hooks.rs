//! `BEFORE` and `ERROR`.

use super::server::Server;
use crate::pages::site;
use crate::support::Sandbox;

/// Each hook adds its name to a trail. The query says how the one at `/a/b` ends.
const HOOKS: &str = r#"
route BEFORE "/a/b" -> inner
route BEFORE "/" -> outer
outer:
    ncall http.keep, "trail", "outer"
    ncall http.set_header, "x-outer", "1"
    mov r5, 7
    ret
inner:
    ncallr r0, http.kept, "trail"
    ncallr r0, string.format, "{} inner {}", r0, r5
    ncall http.keep, "trail", r0
    ncallr r1, http.query, "spin"
    jz r1, .status
    ncallr r1, string.to_int, r1
.spin:
    dec r1
    jnz r1, .spin
.status:
    ncallr r0, http.query, "status"
    jz r0, .done
    ncallr r0, string.to_int, r0
    ncall http.set_status, r0
    cmp r0, 202
    jne .done
    ncall http.abort
.done:
    ret
"#;

const ROUTES: &str = r#"
use "lib/hooks.fl"
route GET "/a/b" -> trail
route GET "/a/bc" -> trail
route GET "/:x/:y/c" -> trail
route POST "/a/b" -> trail
trail:
    mov r1, 2000
.spin:
    dec r1
    jnz r1, .spin
    ncallr r0, http.kept, "trail"
    ncall http.text, r0
"#;

const ERRORS: &str = r#"
use "lib/hooks.fl"
route ERROR "/a" -> shape
route ERROR "/a/broken" -> broken
shape:
    ncallr r0, http.status
    ncallr r0, string.format, "shaped {}", r0
    ncall http.text, r0
    ret
broken:
    ncall http.text, "half"
    leave
"#;

fn start() -> (Server, Sandbox) {
    let sandbox = site(&[
        (
            "flint.toml",
            "project.name = 'a'\nserver.public = 'www'\nlimits = { budget = 10000, body = 4 }",
        ),
        ("lib/hooks.fl", HOOKS),
        ("routes/main.fl", ROUTES),
        ("routes/errors.fl", ERRORS),
        ("www/a/b/file.txt", "file"),
    ]);
    (Server::start(&sandbox, &["run", "."], &[]), sandbox)
}

#[test]
fn hooks_run_once_from_the_shortest_path_on_and_in_clean_machines() {
    let (server, _sandbox) = start();
    for path in ["/a/b", "/%61/%62", "/a/b/c"] {
        server.get(path).is(200, "outer inner 0").has("x-outer", &["1"]);
    }
    for path in ["/a/bc", "/a%2Fb/b/c"] {
        server.get(path).is(200, "outer");
    }
    server.get("/a/b/file.txt").is(200, "file").has("x-outer", &["1"]);
}

#[test]
fn a_hook_ends_the_request_by_a_status_an_abort_or_an_error() {
    let (server, _sandbox) = start();
    server.get("/a/b?status=201").is(201, "outer inner 0");
    for path in ["/a/b", "/a/b/file.txt"] {
        server.get(&format!("{path}?status=202")).is(202, "");
        server.get(&format!("{path}?status=300")).is(300, "");
        server.get(&format!("{path}?status=404")).is(404, "");
        server.get(&format!("{path}?status=x")).is(500, "shaped 500").has("x-outer", &[]);
    }
}

#[test]
fn hooks_share_the_budget_and_an_error_hook_gets_a_new_one() {
    let (server, _sandbox) = start();
    server.get("/a/b?spin=2000").says(200, "inner");
    server.get("/a/b?spin=4000").is(500, "shaped 500");
    server.wait_for_log("budget of 10000", 1);
}

#[test]
fn the_nearest_error_hook_shapes_what_the_server_would_write() {
    let (server, _sandbox) = start();
    server.get("/a/nothing").is(404, "shaped 404");
    server.request("PUT /a/bc", &[], b"").is(405, "shaped 405").has("allow", &["GET, HEAD"]);
    server.request("POST /a/b", &[], b"12345").is(413, "shaped 413");
    server.get("/ab").is(404, "Not Found");
    server.get("/a/broken/x").is(404, "Not Found");
    server.wait_for_log("the ERROR hook failed", 1);
}
