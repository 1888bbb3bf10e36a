//! `same_origin` and CORS.

use super::server::Server;
use crate::pages::site;

const APP: &str = "route POST \"/\" -> fine\nroute GET \"/\" -> fine\nroute BEFORE \"/guarded\" -> deny\n\
                   route OPTIONS \"/guarded\" -> fine\ndeny: ncall http.set_status, 401\nfine: ret";
const FRIEND: (&str, &str) = ("Origin", "https://app.example.com");
const STRANGER: (&str, &str) = ("Origin", "https://other.example.com");
const ALLOWED: &str = "access-control-allow-origin";

fn with(cors: &str, test: impl Fn(&Server)) {
    let manifest = format!("project.name = 'a'\nserver.same_origin = true\n[cors]\n{cors}");
    let sandbox = site(&[("flint.toml", &manifest), ("routes/app.fl", APP)]);
    test(&Server::start(&sandbox, &["run", "."], &[]));
}

#[test]
fn only_the_site_itself_and_named_origins_may_change_things() {
    with("origins = ['HTTPS://app.example.com:443/']", |server| {
        for (headers, status) in [
            (&[][..], 200),
            (&[("Sec-Fetch-Site", "same-origin"), STRANGER], 200),
            (&[("Sec-Fetch-Site", "none")], 200),
            (&[("Sec-Fetch-Site", "same-site")], 403),
            (&[("Sec-Fetch-Site", "cross-site"), FRIEND], 200),
            (&[STRANGER], 403),
            (&[STRANGER, ("Host", "OTHER.example.com")], 200),
            (&[STRANGER, ("Host", "other.example.com:8443")], 403),
            (&[("Origin", "null")], 403),
        ] {
            assert_eq!(server.request("POST /", headers, b"").status, status, "{headers:?}");
            server.request("GET /", headers, b"").is(200, "");
        }
    });
    with("origins = ['*']", |server| {
        server.request("POST /", &[STRANGER], b"").says(403, "").has(ALLOWED, &["*"]);
    });
}

#[test]
fn preflights_come_before_hooks_and_every_answer_is_marked() {
    with("origins = ['https://app.example.com']\ncredentials = true", |server| {
        let asked =
            [("Access-Control-Request-Method", "PUT"), ("Access-Control-Request-Headers", "a,b")];
        (server.request("OPTIONS /guarded", &[FRIEND, asked[0], asked[1]], b"").is(204, ""))
            .has("access-control-allow-methods", &["PUT"])
            .has("access-control-allow-headers", &["a,b"])
            .has("access-control-allow-credentials", &["true"]);
        server.request("OPTIONS /guarded", &[STRANGER, asked[0]], b"").has(ALLOWED, &[]);
        for (line, status) in
            [("GET /", 200), ("OPTIONS /guarded", 401), ("GET /x", 404), ("PUT /", 405)]
        {
            server.request(line, &[FRIEND], b"").says(status, "").has(ALLOWED, &[FRIEND.1]);
            server.request(line, &[], b"").has("vary", &["Origin"]).has(ALLOWED, &[]);
        }
    });
}

#[test]
fn unsound_settings_do_not_build() {
    for (cors, words) in [
        ("origins = ['*']\ncredentials = true", "name the origins"),
        ("credentials = true\norigins = ['*']", "name the origins"),
        ("origins = ['app.example.com']", "expected origins"),
        ("origins = '*'", "expected a list"),
    ] {
        let manifest = format!("project.name = 'a'\n[cors]\n{cors}");
        site(&[("flint.toml", &manifest), ("routes/app.fl", APP)]).flint(&["check"]).ends(3, words);
    }
}
