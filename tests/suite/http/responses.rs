//! The natives that build a response.

use super::server::Server;

const APP: &str = r#"
section .route
    GET "/nothing" -> nothing
    GET "/text" -> text
    GET "/html" -> html
    GET "/json" -> json
    GET "/status/:code" -> status
    GET "/header" -> header
    GET "/redirect" -> redirect
    GET "/abort" -> abort
section .text
nothing:
    hlt
text:
    call json
    mov r0, "é"
    ncall http.text, r0
    ret
html:
    mov r0, "<p>"
    ncall http.html, r0
    ret
json:
    call html
    ncallr r0, json.array
    ncall http.json, r0
    ret
status:
    mov r0, "code"
    ncallr r0, http.param, r0
    ncallr r0, string.to_int, r0
    ncall http.set_status, r0
    jmp html
header:
    mov r0, "name"
    ncallr r0, http.query, r0
    mov r1, "value"
    ncallr r1, http.query, r1
    ncall http.set_header, r0, r1
    jmp html
redirect:
    mov r0, "/first"
    ncall http.redirect, r0
    mov r0, "to"
    ncallr r0, http.query, r0
    ncall http.redirect, r0
    jmp html
abort:
    call .outer
    jmp json
.outer:
    enter local
    call .inner
    jmp json
.inner:
    call html
    ncall http.abort
    jmp json
"#;

#[test]
fn the_last_body_wins_and_brings_its_type() {
    let server = Server::of(APP, &[]);
    server.get("/nothing").is(200, "").has("content-type", &[]).has("content-length", &["0"]);
    server.get("/text").is(200, "é").has("content-type", &["text/plain; charset=utf-8"]);
    server.get("/html").is(200, "<p>").has("content-type", &["text/html; charset=utf-8"]);
    server.get("/json").is(200, "[]").has("content-type", &["application/json"]);
    server.get("/header?name=CONTENT-type&value=a/b").is(200, "<p>").has("content-type", &["a/b"]);
}

#[test]
fn a_status_is_from_200_to_999() {
    let server = Server::of(APP, &[]);
    // One connection, where a stray body would spoil the next response.
    let mut connection = server.connect();
    for (status, body) in [(200, "<p>"), (204, ""), (304, ""), (404, "<p>"), (999, "<p>")] {
        connection.get(&format!("/status/{status}")).is(status, body);
    }
    for status in [-200, 0, 101, 199, 1000, 65736] {
        connection.get(&format!("/status/{status}")).says(500, "Flint runtime error:");
    }
}

#[test]
fn any_text_but_a_line_break_can_be_a_header() {
    let server = Server::of(APP, &[]);
    for (name, value, sent) in [
        ("a", "%00%7F", "%00%7F"),
        ("a", "+b%09", "b"),
        ("a", "%C3%A9", "é"),
        ("location", "/caf%C3%A9+%2541", "/caf%C3%A9%20%41"),
    ] {
        server.get(&format!("/header?name={name}&value={value}")).has(name, &[sent]);
    }
}

#[test]
fn an_invalid_header_fails() {
    let server = Server::of(APP, &[]);
    for query in ["name=", "name=a+b", "name=a:", "name=%C3%A9", "name=a&value=1%0D%0Ab:2"] {
        server.get(&format!("/header?{query}")).says(500, "Flint runtime error:").has("b", &[]);
    }
}

#[test]
fn the_server_alone_frames_the_body() {
    let server = Server::of(APP, &[]);
    let mut connection = server.connect();
    for query in ["name=Content-Length&value=1", "name=Transfer-Encoding&value=chunked"] {
        connection.get(&format!("/header?{query}")).is(200, "<p>").has("content-length", &["3"]);
    }
}

#[test]
fn a_redirect_goes_on_and_an_abort_does_not() {
    let server = Server::of(APP, &[]);
    server.get("/redirect?to=/next").is(302, "<p>").has("location", &["/next"]);
    server.get("/redirect?to=/%0Aa:b").says(500, "Flint runtime error:").has("location", &[]);
    server.get("/abort").is(200, "<p>");
}

#[test]
fn statuses_without_content_send_none() {
    let source = "route GET \"/:code\" -> answer\nanswer: ncall http.text, \"content\"\n\
                  ncallr r0, http.param, \"code\"\nncallr r0, string.to_int, r0\nncall http.set_status, r0";
    let server = Server::of(source, &[]);
    let mut connection = server.connect();
    for (status, length) in [(204, &[][..]), (205, &["0"]), (304, &[])] {
        connection.get(&format!("/{status}")).is(status, "").has("content-length", length);
    }
    connection.request("HEAD /204", &[], b"").has("content-length", &[]);
    connection.get("/200").is(200, "content");
}

#[test]
fn a_header_that_may_appear_once_is_replaced() {
    let source = "route GET \"/\" -> answer\nanswer: ncall http.redirect, \"/a\"\nncall http.redirect, \"/b\", 308\n\
                  ncall http.set_header, \"ETag\", \"1\"\nncall http.set_header, \"etag\", \"2\"";
    Server::of(source, &[]).get("/").is(308, "").has("location", &["/b"]).has("etag", &["2"]);
}
