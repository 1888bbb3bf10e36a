//! The Flint examples in the documentation compile, and those of a walk-through work.

use std::path::Path;

use crate::http::server::Server;
use crate::pages::site;
use crate::support::{Ran, Sandbox, files_below};

#[test]
fn every_flint_fence_compiles() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut pages = files_below(&root.join("docs"));
    pages.retain(|path| path.extension().is_some_and(|extension| extension == "md"));
    pages.push(root.join("README.md"));
    let mut fences = 0;
    for page in pages {
        let text = std::fs::read_to_string(&page).unwrap();
        let mut lines = text.lines().zip(1..);
        while let Some((fence, start)) = lines.find(|(line, _)| line.starts_with("```flint")) {
            // The fence of a page is its file's ending: `flint.html` or `flint.ui`.
            let name = format!("example.{}", fence.trim_matches('`'));
            let body = lines.by_ref().map(|(line, _)| line).take_while(|line| line.trim() != "```");
            let compiler = flint::Compiler::new();
            if let Err(error) =
                compiler.compile_sources([(name, body.collect::<Vec<_>>().join("\n"))])
            {
                panic!("the example at {}:{start}: {error}", page.display());
            }
            fences += 1;
        }
    }
    assert!(fences > 0, "no examples were found");
}

#[test]
fn the_login_the_upload_and_the_webhook_work_as_shown() {
    let page = include_str!("../../docs/services.md");
    let schema = page.split_once("echo '").unwrap().1.split_once('\'').unwrap().0;
    let sandbox = site(&[("migrations/001_users.sql", schema)]);
    for (index, rest) in page.split("```flint\n").skip(1).enumerate() {
        sandbox.write(&format!("routes/{index}.fl"), rest.split_once("```").unwrap().0);
    }
    let server = Server::start(&sandbox, &["serve"], &[("WEBHOOK_SECRET", "sesame")]);
    let cookie = server.request("POST /signup", &[], b"name=ada&password=sesame").cookie();
    server.request("POST /signup", &[], b"name=ada&password=other").is(401, "");
    server.get("/me/picture").is(401, "");
    let headers = [("Cookie", &*cookie), ("Content-Type", "multipart/form-data; boundary=x")];
    let form = b"--x\r\nContent-Disposition: form-data; name=picture\r\n\r\n\xff\0\r\n--x--";
    server.request("POST /me/picture", &headers, form).is(200, "");
    assert_eq!(server.request("GET /me/picture", &headers, b"").bytes, b"\xff\0");
    // From the page's `openssl` command.
    let signed = [(
        "X-Hub-Signature-256",
        "sha256=8e7adea64aed8fe7414a57830da3f3e67f0e4b9a88e622d0676334d8077b47b7",
    )];
    server.request("POST /webhook", &signed, br#"{"paid":true}"#).says(200, "paid");
    server.request("POST /webhook", &signed, br#"{"paid":false}"#).is(401, "");
}

#[test]
fn the_tutorials_files_work_as_shown() {
    let page = include_str!("../../docs/tutorial.md");
    let sandbox = Sandbox::new();
    let in_project = |args: &[&str]| {
        let mut command = sandbox.command(args);
        command.current_dir(sandbox.path("todo")).env("FLINT_ADDR", "127.0.0.1:0");
        command
    };
    sandbox.flint(&["new", "todo", "--template", "tasks"]).ends(0, "");
    for step in page.split("Save this as `").skip(1) {
        let (name, rest) = step.split_once('`').unwrap();
        let code = rest.split_once("```flint\n").unwrap().1.split_once("```").unwrap().0;
        sandbox.write(&format!("todo/{name}"), code);
    }
    Ran::of(&mut in_project(&["check", "--deny-warnings"])).ends(0, "");
    Ran::of(&mut in_project(&["test", "--filter", "open"])).ends(0, "");
    let server = Server::spawn(&mut in_project(&["serve"]));
    server.request("POST /tasks", &[], br#"{"title": "Buy milk"}"#).says(201, "");
    let shown: Vec<&str> = page.split("$ curl http://127.0.0.1:3000").skip(1).collect();
    assert_eq!(shown.len(), 3);
    for (target, rest) in shown.iter().filter_map(|it| it.split_once('\n')) {
        assert_eq!(Some(&*server.get(target).body), rest.lines().next());
    }
}
