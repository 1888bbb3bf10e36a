//! Binary bodies, files, and fields that repeat.

use super::server::Server;

const APP: &str = r#"
route POST "/echo" -> echo
route POST "/file" -> file
route POST "/all" -> all
echo:
    ncallr r0, http.body_bytes
    ncall http.bytes, r0, "application/octet-stream"
    ret
file:
    ncallr r0, http.file, "f"
    ncall http.bytes, r0, "image/png"
    ncallr r0, http.file_name, "f"
    ncall http.set_header, "x-name", r0
    ret
all:
    ncallr r0, http.query_all, "a"
    ncallr r1, http.form_all, "a"
    ncallr r2, http.header_all, "a"
    ncallr r3, http.client
    ncallr r0, json.array, r0, r1, r2, r3
    ncall http.json, r0
"#;

const MULTIPART: &str = "multipart/form-data; boundary=x";

#[test]
fn bytes_pass_unchanged() {
    let server = Server::of(APP, &[]);
    let bytes: Vec<u8> = (0..=255).chain(*b"\r\n--xy\r\n").cycle().take(100_000).collect();
    assert_eq!(server.request("POST /echo", &[], &bytes).bytes, bytes);
    for (name, shown) in [("a.png", "a.png"), ("C:\\me\\é.png", "é.png"), ("../../b;c", "b;c")] {
        let head = format!(
            "--x\r\nContent-Disposition: form-data; name=\"f\"; filename=\"{name}\"\r\n\r\n"
        );
        let body = [head.as_bytes(), &bytes, b"\r\n--x--\r\n"].concat();
        let response = server.request("POST /file", &[("Content-Type", MULTIPART)], &body);
        assert_eq!(response.has("x-name", &[shown]).bytes, bytes);
    }
    server.request("POST /file", &[], b"").is(200, "").has("x-name", &[""]);
}

#[test]
fn every_value_of_a_name_can_be_read() {
    let server = Server::of(APP, &[]);
    let response =
        server.request("POST /all?a=1&b=2&%61=3", &[("A", "4"), ("a", "5, 6")], b"a=7&a=");
    response.is(200, r#"[["1","3"],["7",""],["4","5, 6"],"127.0.0.1"]"#);
}

#[test]
fn each_spelling_of_a_form_parses_and_nothing_else_does() {
    let server = Server::of(APP, &[]);
    let part = "Content-Disposition: form-data; name=\"a\"\r\n\r\n1\r\n";
    for (kind, body, values) in [
        (
            "Multipart/Form-Data;charset=utf-8; BOUNDARY=\"x; y\"",
            format!("--x; y\r\n{part}--x; y--"),
            r#"["1"]"#,
        ),
        (
            MULTIPART,
            format!("preamble\r\n--x \t\r\n{part}--x\r\n{part}--x--\r\nepilogue"),
            r#"["1","1"]"#,
        ),
        (
            MULTIPART,
            "--x\r\ncontent-disposition:FORM-DATA;\r\n NAME=a\r\n\r\n\r\n--x--".into(),
            r#"[""]"#,
        ),
        ("application/x-www-form-urlencoded; charset=UTF-8", "a=1".into(), r#"["1"]"#),
        ("application/json", "\"&a=1&\"".into(), "[]"),
        ("text/plain", "a=1".into(), "[]"),
    ] {
        let response = server.request("POST /all", &[("Content-Type", kind)], body.as_bytes());
        response.is(200, &format!(r#"[[],{values},[],"127.0.0.1"]"#));
    }
}
