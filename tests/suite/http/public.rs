//! Public files.

use std::io::Read;

use super::server::{Server, eventually, text_route};
use crate::pages::site;
use crate::support::Sandbox;

fn project() -> Sandbox {
    let sandbox = site(&[
        ("flint.toml", "project.name = 'a'\nserver.public = 'www'"),
        ("routes/taken.fl", &text_route("/taken.txt", "route")),
        ("routes/rest.fl", &text_route("/docs/*rest", "wildcard")),
        ("www/taken.txt", "file"),
        ("www/digits.txt", "0123456789"),
        ("www/site.css", &"p { margin: 0 }\n".repeat(100)),
        ("www/docs/index.html", "index"),
        ("www/docs/é 100%.js", "script"),
        ("www/.env", "secret"),
        ("www/.git/config", "secret"),
        ("www/.well-known/security.txt", "contact"),
    ]);
    sandbox.write("www/logo.png", b"\x89PNG\r\n\xff\0");
    sandbox
}

/// It has nothing but the image.
fn server() -> Server {
    let sandbox = project();
    sandbox.flint(&["build", "-o", "a.flb"]).ends(0, "");
    std::fs::remove_dir_all(sandbox.path("www")).unwrap();
    Server::start(&sandbox, &["run", "a.flb"], &[])
}

#[test]
fn files_come_whole_and_with_their_types() {
    let server = server();
    let logo = server.get("/logo.png").has("content-type", &["image/png"]);
    assert_eq!(logo.has("x-content-type-options", &["nosniff"]).bytes, b"\x89PNG\r\n\xff\0");
    server.get("/docs/").is(200, "index").has("content-type", &["text/html; charset=utf-8"]);
    server.get("/docs?a").says(302, "").has("location", &["/docs/?a"]);
    server.get("/docs/%C3%A9%20100%25.js").is(200, "script");
    server.get("/docs/absent").is(200, "wildcard");
    server.get("/taken.txt").is(200, "route");
    server.get("/.well-known/security.txt").is(200, "contact");
    server.request("HEAD /digits.txt", &[], b"").has("content-length", &["10"]);
    server.request("POST /digits.txt", &[], b"").says(405, "").has("allow", &["GET, HEAD"]);
    for path in ["/.env", "/.git/config", "/../flint.toml", "/docs%2Findex.html", "//digits.txt"] {
        server.get(path).says(404, "");
    }
}

#[test]
fn conditions_and_ranges_hold() {
    let server = server();
    let whole = server.get("/digits.txt");
    let tag = whole.header("etag")[0];
    for (headers, status, body, range) in [
        (&[("If-None-Match", &*format!("\"a\", W/{tag}"))][..], 304, "", None),
        (&[("If-None-Match", "\"a\"")], 200, "0123456789", None),
        (&[("If-Match", "\"a\"")], 412, "", None),
        (&[("Range", "bytes=2-3")], 206, "23", Some("bytes 2-3/10")),
        (&[("Range", "bytes=-2"), ("If-Range", tag)], 206, "89", Some("bytes 8-9/10")),
        (&[("Range", "bytes=9-99999999999999999999")], 206, "9", Some("bytes 9-9/10")),
        (&[("Range", "bytes=10-")], 416, "", Some("bytes */10")),
        (&[("Range", "bytes=3-2")], 200, "0123456789", None),
        (&[("Range", "bytes=2-3"), ("If-Range", "\"a\"")], 200, "0123456789", None),
    ] {
        let response = server.request("GET /digits.txt", headers, b"").is(status, body);
        response.has("content-range", range.as_slice());
    }
}

#[test]
fn gzip_goes_only_to_those_who_take_it() {
    let server = server();
    let get = |accepted| server.request("GET /site.css", &[("Accept-Encoding", accepted)], b"");
    let plain = get("br, gzip;q=0").has("content-encoding", &[]).has("vary", &["Accept-Encoding"]);
    let packed = get("br, GZIP;q=0.5").has("content-encoding", &["gzip"]);
    let mut text = String::new();
    flate2::read::GzDecoder::new(&packed.bytes[..]).read_to_string(&mut text).unwrap();
    assert_eq!(text, plain.body);
    assert_ne!(packed.header("etag"), plain.header("etag"));
}

#[test]
fn a_connection_that_asks_only_for_files_gets_the_same_answers_as_any_other() {
    let sandbox = project();
    sandbox.write("www/large.bin", vec![7; 20 << 20]);
    sandbox.write("www/empty.txt", "");
    sandbox.write("flint.toml", "project.name = 'a'\nserver.public = 'www'\ncors.origins = ['*']");
    let server = Server::start(&sandbox, &["run", "."], &[]);
    let (mut for_files, mut other) = (server.connect(), server.connect());
    other.get("/taken.txt").is(200, "route");
    let mut compare = |line: &str, headers: &[(&str, &str)]| {
        let [one, two] = [&mut for_files, &mut other].map(|connection| {
            let mut response = connection.request(line, headers, b"");
            assert_eq!(response.header("date").len(), 1);
            response.headers.retain(|(name, _)| name != "date");
            response
        });
        assert_eq!((one.status, &one.headers), (two.status, &two.headers));
        assert!(one.bytes == two.bytes);
        one
    };
    for path in ["/site.css?v=1", "/docs/", "/large.bin", "/empty.txt"] {
        for accepted in ["gzip", "identity, gzip;q=0.5", "*"] {
            let (line, accepted) = (format!("GET {path}"), ("Accept-Encoding", accepted));
            let whole = compare(&line, &[accepted]);
            compare(&line, &[accepted, ("If-None-Match", whole.header("etag")[0])]).is(304, "");
        }
    }
    compare("GET /digits.txt", &[("Range", "bytes=9-")]).is(206, "9");
    server.wait_for_log("GET /site.css 304", 6);
    let request = "GET /digits.txt HTTP/1.1\r\nHost: a\r\n\r\n";
    let mut pipelined = server.connect();
    pipelined.send(request.repeat(2)).response().is(200, "0123456789");
    pipelined.response().is(200, "0123456789");
    server.connect().send("GET /digits.txt HTTP/1.1\r\n\r\n").response().says(400, "");
}

#[test]
fn a_public_folder_that_holds_code_gets_a_warning() {
    let manifest = "project.name = 'a'\nserver.public = 'pages'";
    site(&[("flint.toml", manifest), ("pages/a.flint.html", "")])
        .flint(&["check"])
        .ends(0, "whose sources");
}

#[test]
fn builds_and_reloads_follow_the_files() {
    let sandbox = project();
    let key = || sandbox.flint(&["cache", "key"]).ends(0, "").stdout;
    let first_key = key();
    sandbox.flint(&["build", "--depfile", "a.d"]).ends(0, "");
    assert!(String::from_utf8(sandbox.read("a.d")).unwrap().contains("www/site.css"));
    let server = Server::start(&sandbox, &["serve"], &[]);
    sandbox.write("www/new/file.txt", "new");
    assert_ne!(key(), first_key);
    sandbox.flint(&["build", "--check"]).ends(1, "new/file.txt");
    assert!(eventually(|| server.get("/new/file.txt").body == "new"));
}

#[test]
fn a_folder_as_macos_windows_and_editors_leave_it_gives_the_same_image() {
    let (clean, used) = (project(), project());
    clean.write("www/r\u{e9}sum\u{e9}.pdf", "a");
    used.write("www/re\u{301}sume\u{301}.pdf", "a");
    for name in
        ["site.css~", "#site.css#", "~$a.docx", "docs/Thumbs.db", "logo.png:Zone.Identifier"]
    {
        used.write(&format!("www/{name}"), "litter");
    }
    let [clean, used] = [clean, used].map(|sandbox| {
        sandbox.flint(&["build"]).ends(0, "");
        sandbox.read("dist/a.flb")
    });
    assert!(clean == used);
}
