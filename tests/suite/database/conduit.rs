//! The RealWorld example, as a client meets it.

use serde_json::{Value, json};

use super::Store;
use crate::http::server::Server;
use crate::support::fixture;

on_both_engines!(users_register_log_in_and_follow articles_are_written_listed_and_guarded);

struct Client<'a> {
    server: &'a Server,
    token: String,
}

impl Client<'_> {
    /// `line` is such as `"GET /user"`. Asserts the status, and gives the body.
    #[track_caller]
    fn send(&self, status: u16, line: &str, body: Value) -> Value {
        let header = format!("Token {}", self.token);
        let (line, body) = (line.replacen(" /", " /api/", 1), body.to_string());
        let response = self.server.request(&line, &[("Authorization", &header)], body.as_bytes());
        let response = response.says(status, "").has("access-control-allow-origin", &["*"]);
        let body: Value = serde_json::from_str(&response.body).unwrap_or_default();
        assert!(status < 400 || body["errors"]["body"][0].is_string(), "{body}");
        body
    }

    #[track_caller]
    fn ask(&self, status: u16, line: &str) -> Value {
        self.send(status, line, Value::Null)
    }
}

fn start(store: &Store) -> Server {
    store.serve(&["run", fixture("examples/conduit").to_str().unwrap()])
}

fn visitor(server: &Server) -> Client<'_> {
    Client { server, token: String::new() }
}

fn user(name: &str, email: &str) -> Value {
    json!({"user": {"username": name, "email": email, "password": "open sesame"}})
}

fn register<'a>(server: &'a Server, name: &str) -> Client<'a> {
    let answer =
        visitor(server).send(201, "POST /users", user(name, &format!("{name}@example.com")));
    Client { server, token: answer["user"]["token"].as_str().unwrap().into() }
}

fn users_register_log_in_and_follow(store: &Store) {
    let server = start(store);
    let (anyone, ada, _) = (visitor(&server), register(&server, "ada"), register(&server, "bob"));
    anyone.send(409, "POST /users", user("ada", "new@example.com"));
    anyone.send(409, "POST /users", user("new", "ADA@example.com"));
    for body in
        [user(" ", "a@b"), user("a\0", "a@b"), user("a", "b"), json!({"user": {}}), json!([])]
    {
        anyone.send(422, "POST /users", body);
    }
    anyone.ask(401, "GET /user");
    Client { server: &server, token: format!("{}A", ada.token) }.ask(401, "GET /user");
    anyone.ask(404, "GET /nothing");

    ada.send(409, "PUT /user", json!({"user": {"username": "bob"}}));
    ada.send(422, "PUT /user", json!({"user": {"bio": 1}}));
    ada.send(200, "PUT /user", json!({"user": {"bio": "Counts", "password": "another"}}));
    let login = |password| json!({"user": {"email": "Ada@example.com", "password": password}});
    anyone.send(401, "POST /users/login", login("open sesame"));
    let mut shown = anyone.send(200, "POST /users/login", login("another"))["user"].take();
    assert!(shown["token"].take().is_string());
    assert_eq!(
        shown,
        json!({"username": "ada", "email": "ada@example.com", "bio": "Counts", "image": "", "token": null})
    );

    let bob = |following| json!({"profile": {"username": "bob", "bio": "", "image": "", "following": following}});
    for _ in 0..2 {
        assert_eq!(ada.ask(200, "POST /profiles/bob/follow"), bob(true));
    }
    assert_eq!(anyone.ask(200, "GET /profiles/bob"), bob(false));
    assert_eq!(ada.ask(200, "DELETE /profiles/bob/follow"), bob(false));
    ada.ask(404, "POST /profiles/%00/follow");
}

fn articles_are_written_listed_and_guarded(store: &Store) {
    let server = start(store);
    let (anyone, ada, bob) = (visitor(&server), register(&server, "ada"), register(&server, "bob"));
    let article = |tags| json!({"article": {"title": "Hello, World!", "description": "d", "body": "b", "tagList": tags}});
    let first =
        ada.send(201, "POST /articles", article(json!(["rust", "flint", "rust"])))["article"]
            .take();
    bob.send(201, "POST /articles", article(json!(["flint"])));
    anyone.send(401, "POST /articles", article(json!([])));
    for tags in [json!("a"), json!([1]), json!([""])] {
        ada.send(422, "POST /articles", article(tags));
    }
    let (slug, time) = (first["slug"].as_str().unwrap(), &first["createdAt"]);
    assert!(slug.starts_with("hello-world-") && time.as_str().unwrap().ends_with('Z'));
    let author = json!({"username": "ada", "bio": "", "image": "", "following": false});
    assert_eq!(
        first,
        json!({"slug": slug, "title": "Hello, World!", "description": "d", "body": "b", "tagList": ["flint", "rust"],
               "createdAt": time, "updatedAt": time, "favorited": false, "favoritesCount": 0, "author": author})
    );

    let at = |method: &str, rest: &str| format!("{method} /articles/{slug}{rest}");
    assert_eq!(bob.ask(200, &at("POST", "/favorite"))["article"]["favorited"], true);
    assert_eq!(anyone.ask(200, &at("GET", ""))["article"]["favoritesCount"], 1);
    bob.ask(200, "POST /profiles/ada/follow");
    for (query, authors, count) in [
        ("", "bob ada", 2),
        ("?limit=1&offset=1", "ada", 2),
        ("?offset=5", "", 2),
        ("?tag=rust", "ada", 1),
        ("?author=bob&tag=flint", "bob", 1),
        ("?favorited=bob", "ada", 1),
        ("?author=nobody", "", 0),
        ("/feed", "ada", 1),
    ] {
        let page = bob.ask(200, &format!("GET /articles{query}"));
        let articles = page["articles"].as_array().unwrap();
        let names: Vec<_> =
            articles.iter().map(|it| it["author"]["username"].as_str().unwrap()).collect();
        assert_eq!(
            (&*names.join(" "), &page["articlesCount"]),
            (authors, &json!(count)),
            "{query}"
        );
        assert!(articles.iter().all(|it| it.get("body").is_none()));
    }
    anyone.ask(422, "GET /articles?limit=0");
    assert_eq!(anyone.ask(200, "GET /tags"), json!({"tags": ["flint", "rust"]}));
    assert_eq!(bob.ask(200, &at("DELETE", "/favorite"))["article"]["favoritesCount"], 0);

    let comment =
        bob.send(200, &at("POST", "/comments"), json!({"comment": {"body": "Hi"}}))["comment"]
            .take();
    assert_eq!(anyone.ask(200, &at("GET", "/comments")), json!({"comments": [comment]}));
    let removal = at("DELETE", &format!("/comments/{}", comment["id"]));
    for (client, status) in [(&anyone, 401), (&ada, 403), (&bob, 204), (&bob, 404)] {
        client.ask(status, &removal);
    }

    bob.send(403, &at("PUT", ""), json!({"article": {"body": "mine"}}));
    bob.ask(403, &at("DELETE", ""));
    let edited =
        ada.send(200, &at("PUT", ""), json!({"article": {"body": "new"}}))["article"].take();
    assert_eq!(
        [&edited["slug"], &edited["tagList"], &edited["body"]],
        [&first["slug"], &first["tagList"], &json!("new")]
    );
    let renamed = ada.send(
        200,
        &at("PUT", ""),
        json!({"article": {"title": "Bye", "tagList": []}}),
    )["article"]
        .take();
    assert_eq!(renamed["tagList"], json!([]));
    anyone.ask(404, &at("GET", ""));
    ada.ask(204, &format!("DELETE /articles/{}", renamed["slug"].as_str().unwrap()));
    assert_eq!(anyone.ask(200, "GET /articles")["articlesCount"], 1);
}
