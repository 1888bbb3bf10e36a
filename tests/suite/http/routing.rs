//! Which handler a method and a path reach.

use super::server::{Server, text_route};
use crate::support::Sandbox;

/// Each handler answers with its route, then the parameters `x` and `y`.
fn server(routes: &[&str]) -> Server {
    let handler = |(index, route): (usize, &&str)| {
        let (method, path) = route.split_once(' ').unwrap();
        format!(
            "route {method} \"{path}\" -> h{index}\nh{index}: mov r0, \"{route}\"\njmp answer\n"
        )
    };
    let parameter = |name| {
        format!(
            "mov r1, \"{name}\"\nncallr r1, http.param, r1\nncallr r0, string.concat, r0, r2
            ncallr r0, string.concat, r0, r1\n"
        )
    };
    let handlers: String = routes.iter().enumerate().map(handler).collect();
    let (x, y) = (parameter("x"), parameter("y"));
    Server::of(&format!("{handlers}answer: mov r2, \"|\"\n{x}{y}ncall http.text, r0"), &[])
}

#[test]
fn every_method_has_its_own_handler() {
    let routes = ["GET /", "POST /", "PUT /", "PATCH /", "DELETE /", "OPTIONS /", "HEAD /"];
    let server = server(&routes);
    for route in &routes[..6] {
        server.request(route, &[], b"").is(200, &format!("{route}||"));
    }
    // Its own handler cannot tell the length that a GET would have.
    server.request("HEAD /", &[], b"").is(200, "").has("content-length", &[]);
}

#[test]
fn a_wildcard_takes_the_rest_unless_something_else_fits() {
    let server = server(&["GET /f/*x", "GET /f/:y/z", "GET /f/a", "POST /f/b", "GET /star/*"]);
    server.get("/f/a").is(200, "GET /f/a||");
    server.get("/f/b").is(200, "GET /f/*x|b|");
    server.get("/f/a/z").is(200, "GET /f/:y/z||a");
    server.get("/f/a/z/%C3%A9%20").is(200, "GET /f/*x|a/z/é |");
    server.get("/star/*").is(200, "GET /star/*||");
    for path in ["/f", "/f/", "/f/b/", "/f/b//c", "/f/./c", "/f/b/%2e%2E", "/f/b%2Fc", "/star/a"] {
        server.get(path).says(404, "");
    }
}

#[test]
fn a_star_in_a_format_1_image_stays_a_literal() {
    let image = flint::compile(&text_route("/f/*rest", "old")).unwrap();
    // Format 1 ends before the count of parts.
    let mut bytes = image.as_bytes()[..image.as_bytes().len() - 8].to_vec();
    bytes[8] = 1;
    let sandbox = Sandbox::new();
    sandbox.write("old.flb", crate::layout::repair(bytes));
    sandbox.write("new.fl", "use \"old.flb\"");
    for program in ["old.flb", "new.fl"] {
        let server = Server::start(&sandbox, &["run", program], &[]);
        server.get("/f/*rest").is(200, "old");
        server.get("/f/other").says(404, "");
    }
}

#[test]
fn methods_can_name_a_parameter_differently() {
    let server = server(&["GET /a/:x", "POST /a/:y", "GET /a/:y/b/:x"]);
    server.get("/a/1").is(200, "GET /a/:x|1|");
    server.request("POST /a/2", &[], b"").is(200, "POST /a/:y||2");
    server.get("/a/3/b/4").is(200, "GET /a/:y/b/:x|4|3");
}

#[test]
fn a_literal_wins_where_it_leads_to_a_route() {
    let server = server(&["GET /a/:x", "GET /a/new", "GET /:x/b/c", "POST /a/old"]);
    server.get("/a/new").is(200, "GET /a/new||");
    server.get("/a/%6Eew").is(200, "GET /a/new||");
    server.get("/a/newer").is(200, "GET /a/:x|newer|");
    server.get("/a/old").is(200, "GET /a/:x|old|");
    server.get("/a/b/c").is(200, "GET /:x/b/c|a|");
}

#[test]
fn other_characters_are_literal() {
    let paths = ["/{x}", "/{*x}", "/}{", "/*", "/a:x", "/café", "/100%"];
    let routes = paths.map(|path| format!("GET {path}"));
    let server = server(&routes.each_ref().map(String::as_str));
    for (path, route) in paths.iter().zip(&routes) {
        server.get(path).is(200, &format!("{route}||"));
    }
    server.get("/%7Bx%7d").is(200, "GET /{x}||");
    server.get("/caf%C3%a9").is(200, "GET /café||");
    server.get("/100%25").is(200, "GET /100%||");
    for target in ["/x", "/ab", "/caf%E9"] {
        server.get(target).is(404, "Not Found");
    }
}

#[test]
fn a_parameter_is_one_decoded_segment_of_utf8() {
    let server = server(&["GET /a/:x", "GET /b/:x/c"]);
    server.get("/a/%2F%C3%A9+%2525").is(200, "GET /a/:x|/é+%25|");
    server.get("/a/%C3").says(400, "UTF-8");
    for target in ["/", "/a", "/a/", "/a/1/", "/a/1/2", "//a/1", "/b//c", "/A/1", "/a%2F1"] {
        server.get(target).is(404, "Not Found");
    }
}

#[test]
fn another_method_gets_405_with_those_allowed() {
    let server = server(&["GET /a/:x", "DELETE /a/:y", "POST /a/new", "PUT /b"]);
    for (line, allowed) in [
        ("POST /a/1", "GET, DELETE, HEAD"),
        ("OPTIONS /a/new", "GET, POST, DELETE, HEAD"),
        ("HEAD /b", "PUT"),
        ("BREW /b", "PUT"),
    ] {
        server.request(line, &[], b"").says(405, "").has("allow", &[allowed]);
    }
    server.request("OPTIONS *", &[], b"").says(404, "");
}

#[test]
fn head_falls_back_to_get_without_the_body() {
    let server = Server::of(&text_route("/", "día"), &[]);
    let mut connection = server.connect();
    connection.request("HEAD /nowhere", &[], b"").says(404, "");
    let response = connection.request("HEAD /", &[("Connection", "close")], b"").says(200, "");
    response.has("content-length", &["4"]).has("content-type", &["text/plain; charset=utf-8"]);
    assert_eq!(connection.rest(), b"");
}

#[test]
fn a_conflict_between_modules_is_a_compile_error_that_shows_both() {
    let sandbox = Sandbox::new();
    sandbox.write("flint.toml", "[project]\nname = \"app\"");
    sandbox.write("routes/a.fl", text_route("/a/:x", ""));
    sandbox.write("routes/b.fl", text_route("/a/:y", ""));
    for args in [&["build"][..], &["serve", "--addr", "127.0.0.1:0"]] {
        sandbox.flint(args).ends(3, "routes/a.fl:1").ends(3, "routes/b.fl:1");
    }
}

#[test]
fn a_malformed_path_is_a_compile_error() {
    for path in ["", "a", "/a?b", "/a#b", "/a b", "/a//b", "/a/", "/:", "/:1a", "/:é", "/:a-b"] {
        assert!(flint::compile(&text_route(path, "")).is_err(), "{path}");
    }
    assert!(flint::compile(&text_route("/:_a1", "")).is_ok());
}
