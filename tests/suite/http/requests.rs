//! The natives that read a request.

use super::server::Server;

/// Has a route for each native, which answers with what that gives.
fn server() -> Server {
    let route = |native: &str, arguments: &str| {
        format!(
            "route POST \"/{native}/:name\" -> {native}
            {native}: mov r0, \"name\"
                ncallr r0, http.param, r0
                ncallr r0, http.{native}{arguments}
                ncallr r0, string.from, r0
                ncall http.text, r0
                ret\n"
        )
    };
    let wholes = ["method", "path", "body", "json_body"].map(|native| route(native, ""));
    let named = ["param", "query", "header", "form"].map(|native| route(native, ", r0"));
    Server::of(&(wholes.concat() + &named.concat()), &[])
}

#[test]
fn the_line_and_the_query() {
    let server = server();
    for (target, text) in [
        ("/method/x", "POST"),
        ("/path/a%20%c3%A9+?b=1", "/path/a%20%c3%A9+"),
        ("/param/name", "name"),
        ("/param/other", ""),
        ("/query/a", ""),
        ("/query/a?A=1&aa=2", ""),
        ("/query/a?a=1&b=2&a=3", "3"),
        ("/query/a?a=1&a", ""),
        ("/query/a%20b?a+b=%C3%A9+%2B=%zz", "é +=%zz"),
        ("/query/a?a=%FF", "\u{FFFD}"),
    ] {
        server.request(&format!("POST {target}"), &[], b"").is(200, text);
    }
}

#[test]
fn headers_match_in_any_case_and_the_last_wins() {
    let server = server();
    let headers = [("X-Name", "one"), ("x-NAME", "twö")];
    for (name, text) in [("x-name", "twö"), ("X-Name", "twö"), ("other", ""), ("no%20name", "")] {
        server.request(&format!("POST /header/{name}"), &headers, b"").is(200, text);
    }
}

#[test]
fn the_body_as_text_and_as_json() {
    let server = server();
    let post = |line, body: &[u8]| server.request(line, &[], body);
    post("POST /body/x", b"").is(200, "");
    post("POST /body/x", b"a\xFF\0b").is(200, "a\u{FFFD}\0b");
    post("POST /json_body/x", b"\xEF\xBB\xBF {\"a\": [1, null]}\n").is(200, r#"{"a":[1,null]}"#);
    for body in ["", "{", "1 2", "{'a': 1}"] {
        post("POST /json_body/x", body.as_bytes()).says(500, "Flint runtime error:");
    }
}

#[test]
fn a_form_gives_the_first_value_decoded() {
    let server = server();
    let kind = [("Content-Type", "application/x-www-form-urlencoded; charset=UTF-8")];
    for (name, text) in [("a", "é 1"), ("b%20c", "&"), ("d", "")] {
        let line = format!("POST /form/{name}?d=query");
        server.request(&line, &kind, b"a=%C3%A9+1&b+c=%26&a=2").is(200, text);
    }
}

#[test]
fn a_multipart_form() {
    let server = server();
    let long = "a".repeat(300_000);
    let part = |name: &str, rest: &str, value: &str| {
        format!(
            "--edge\r\nContent-Disposition: form-data; name=\"{name}\"{rest}\r\n\r\n{value}\r\n"
        )
    };
    let parts = [
        part("file", "; filename=\"a.txt\"\r\nContent-Type: text/plain", &long),
        part("a", "", "é+%20\r\n--edg"),
        part("a", "", "second"),
        part("größe", "", "9"),
    ];
    let body = parts.concat() + "--edge--\r\n";
    for kind in ["multipart/form-data; boundary=edge", "Multipart/Form-Data; Boundary=\"edge\""] {
        let field = |name: &str, body: &str| {
            server.request(
                &format!("POST /form/{name}"),
                &[("Content-Type", kind)],
                body.as_bytes(),
            )
        };
        field("a", &body).is(200, "é+%20\r\n--edg");
        field("gr%C3%B6%C3%9Fe", &body).is(200, "9");
        assert!(field("file", &body).body == long);
        field("absent", &body).is(200, "");
        field("file", &body[..1000]).is(200, "");
        field("a", "a=1").is(200, "");
    }
}
