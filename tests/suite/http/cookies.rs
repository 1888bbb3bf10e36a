//! `http.cookie` and `http.set_cookie`

use super::server::Server;

const APP: &str = r#"
route GET "/" -> read
route POST "/:name" -> set
read:
    mov r0, "id"
    ncallr r0, http.cookie, r0
    ncall http.text, r0
    ret
set:
    mov r0, "name"
    ncallr r0, http.param, r0
    mov r1, "value"
    ncallr r1, http.query, r1
    ncall http.set_cookie, r0, r1
    ncallr r2, http.json_body
    ncall http.set_cookie, r0, r1, r2
"#;

#[test]
fn the_first_of_a_name_is_read_from_any_header() {
    let server = Server::of(APP, &[]);
    for (lines, value) in [
        (&[][..], ""),
        (&["id=1; id=2", "id=3"], "1"),
        (&["a=1", "b=2;id=3"], "3"),
        (&["ID=1; xid=2; id; a=id=3"], ""),
        (&["junk;; a=é; id=a=b%20"], "a=b%20"),
    ] {
        let headers: Vec<_> = lines.iter().map(|line| ("Cookie", *line)).collect();
        server.request("GET /", &headers, b"").is(200, value);
    }
}

#[test]
fn cookies_are_appended_with_their_options() {
    let server = Server::of(APP, &[]);
    for (options, attributes) in [
        ("{}", ""),
        (r#"{"http_only": false, "secure": 0}"#, ""),
        (
            r#"{"max_age": 0, "same_site": "None", "secure": 1}"#,
            "; Max-Age=0; SameSite=None; Secure",
        ),
        (
            r#"{"http_only": true, "path": "/a", "same_site": "lax"}"#,
            "; HttpOnly; Path=/a; SameSite=Lax",
        ),
    ] {
        let response = server.request("POST /id?value=a%3D1", &[], options.as_bytes());
        response.is(200, "").has("set-cookie", &["id=a=1", &format!("id=a=1{attributes}")]);
    }
    server.request("POST /id", &[], b"{}").has("set-cookie", &["id=", "id="]);
}

#[test]
fn a_bad_name_value_or_option_fails() {
    let server = Server::of(APP, &[]);
    let fails = |target: &str, options: &str| {
        let response = server.request(&format!("POST {target}"), &[], options.as_bytes());
        response.says(500, "Flint runtime error:").has("set-cookie", &[]);
    };
    for name in ["a%20b", "a=b", "a;b", "%C3%A9", "a%0A"] {
        fails(&format!("/{name}"), "{}");
    }
    for value in ["%20", "%09", "%0D%0A", "%7F", "%C3%A9", "%3B", "%2C", "%5C", "%22"] {
        fails(&format!("/id?value=a{value}"), "{}");
    }
    for options in [
        "[]",
        r#"{"domain": "a"}"#,
        r#"{"path": "/; Secure"}"#,
        r#"{"path": "a"}"#,
        r#"{"max_age": "1"}"#,
        r#"{"secure": "yes"}"#,
        r#"{"same_site": "loose"}"#,
    ] {
        fails("/id", options);
    }
    assert_eq!(server.stop().matches("`http.set_cookie`").count(), 21);
}
