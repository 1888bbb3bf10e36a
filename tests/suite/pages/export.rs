//! `flint build --static`

use std::path::PathBuf;

use super::site;
use crate::support::{Sandbox, files_below};

const EXPORT: &[&str] = &["build", "--static"];
const PAGE: &str = "section .render\nwindow T\nlink Top, /\nlink Deep, /a/b#end\nend";

fn contents(sandbox: &Sandbox) -> Vec<(PathBuf, Vec<u8>)> {
    let read = |path: PathBuf| (path.clone(), std::fs::read(path).unwrap());
    files_below(&sandbox.path("dist")).into_iter().map(read).collect()
}

#[test]
fn pages_become_folders_that_link_to_each_other() {
    let sandbox = site(&[("pages/index.flint.ui", PAGE), ("pages/a/b.flint.ui", PAGE)]);
    sandbox.flint(EXPORT).ends(0, "Exported 2 pages to dist");
    for (page, root) in [("dist/index.html", "./"), ("dist/a/b/index.html", "../../")] {
        let html = String::from_utf8(sandbox.read(page)).unwrap();
        for target in ["flint.css", "flint.js", "index.html", "a/b/index.html#end"] {
            assert!(html.contains(&format!("\"{root}{target}\"")), "{target} in {html}");
        }
        assert!(!html.contains("<style") && !html.contains("<script>"));
    }
    assert_eq!(contents(&sandbox).len(), 5);
}

#[test]
fn public_files_are_exported_unless_a_hook_guards_them() {
    let manifest =
        "[project]\nname = \"site\"\n[server]\npublic = \"www\"\n[pages]\nstyles = [\"/a.css\"]";
    let sandbox = site(&[
        ("flint.toml", manifest),
        ("pages/a/b.flint.ui", PAGE),
        ("www/a.css", "p {}"),
        ("www/private/key.txt", "key"),
    ]);
    sandbox.flint(EXPORT).ends(0, "");
    assert_eq!(sandbox.read("dist/a.css"), b"p {}");
    let html = String::from_utf8(sandbox.read("dist/a/b/index.html")).unwrap();
    assert!(html.contains(r#"href="../../a.css""#), "{html}");
    for (path, words) in [("/private", "key.txt"), ("/a", "b.flint.ui")] {
        sandbox.write("routes/guard.fl", format!("route BEFORE \"{path}\" -> guard\nguard: ret"));
        sandbox.flint(EXPORT).ends(3, words).ends(3, "hook");
    }
}

#[test]
fn a_page_that_cannot_be_a_file_is_named_and_nothing_changes() {
    let sandbox = site(&[("pages/index.flint.html", "old")]);
    sandbox.flint(EXPORT).ends(0, "");
    sandbox.write("dist/taken", "a file of the user's");
    sandbox.write("outside/kept", "");
    std::os::unix::fs::symlink("../outside", sandbox.path("dist/link")).unwrap();
    let before = contents(&sandbox);
    sandbox.write("pages/index.flint.html", "new");
    sandbox.write("pages/fresh/page.flint.html", "new");
    for (source, status, words) in [
        ("@page \"/:id\"", 3, "z.flint.html:1: its path \"/:id\" has a parameter"),
        ("@page POST \"/z\"", 3, "its method is POST"),
        ("\n<% ncallr r0, http.path %>", 3, "z.flint.html:2: `http.path`"),
        ("@page \"/%2e%2e/z\"", 3, "cannot be the name of a file"),
        ("@page \"/flint.css\"", 3, "cannot be the name of a file"),
        ("<% mov r0, \"/\"\nncall http.redirect, r0 %>", 3, "status 302"),
        ("<% ret %>", 3, "it sends nothing"),
        ("<% leave %>", 1, "cannot export pages/z.flint.html"),
        ("@page \"/taken\"", 1, "cannot write"),
        ("@page \"/link/z\"", 1, "symbolic link"),
    ] {
        sandbox.write("pages/z.flint.html", source);
        sandbox.flint(EXPORT).ends(status, words);
        assert_eq!(contents(&sandbox), before, "{source}");
        assert!(!sandbox.path("dist/fresh").exists());
    }
    site(&[]).flint(EXPORT).ends(3, "no page");
}

#[test]
fn only_its_own_unchanged_files_are_deleted() {
    let pages = ["pages/index.flint.html", "pages/old/gone.flint.html", "pages/edited.flint.html"];
    let sandbox = site(&pages.map(|path| (path, "page")));
    sandbox.flint(EXPORT).ends(0, "");
    sandbox.write("dist/edited/index.html", "by hand");
    sandbox.write("dist/CNAME", "page");
    sandbox.write("victim", "page");
    let ledger = String::from_utf8(sandbox.read("dist/.flint-export")).unwrap();
    sandbox.write("dist/.flint-export", format!("{ledger}{} ../victim\n", &ledger[..64]));
    pages[1..].iter().for_each(|page| std::fs::remove_file(sandbox.path(page)).unwrap());
    sandbox.flint(EXPORT).ends(0, "1 page");
    assert!(!sandbox.path("dist/old").exists());
    assert!(
        ["dist/edited/index.html", "dist/CNAME", "victim"]
            .iter()
            .all(|it| sandbox.path(it).exists())
    );
}

#[test]
fn a_page_that_is_named_as_a_file_becomes_one() {
    let sandbox = site(&[
        (
            "pages/blog/one.flint.ui",
            "section .render\nlink a, ../feed.xml\nlink b, ../node.js\nlink c, ..",
        ),
        ("pages/index.flint.html", "top"),
        ("pages/feed.xml.flint.html", "<!DOCTYPE html>"),
        ("pages/node.js.flint.ui", PAGE),
        ("pages/404.html.flint.ui", PAGE),
        ("pages/v1.2.flint.html", "notes"),
    ]);
    sandbox.flint(EXPORT).ends(0, "");
    assert!(sandbox.path("dist/feed.xml/index.html").is_file());
    let before = contents(&sandbox);

    // A folder becomes a file and back again, and a failure in between changes nothing.
    sandbox.write("pages/feed.xml.flint.html", "<rss/>");
    sandbox.write("pages/z.flint.html", "");
    sandbox.write("dist/z", "");
    sandbox.flint(EXPORT).ends(1, "cannot write");
    ["pages/z.flint.html", "dist/z"]
        .iter()
        .for_each(|it| std::fs::remove_file(sandbox.path(it)).unwrap());
    assert_eq!(contents(&sandbox), before);
    sandbox.flint(EXPORT).ends(0, "");
    assert_eq!(sandbox.read("dist/feed.xml"), b"<rss/>");
    assert_eq!(sandbox.read("dist/v1.2/index.html"), b"notes");
    let text = |path| String::from_utf8(sandbox.read(path)).unwrap();
    for link in ["../../feed.xml", "../../node.js/index.html", "../../index.html"] {
        assert!(text("dist/blog/one/index.html").contains(&format!("\"{link}\"")), "{link}");
    }
    assert!(text("dist/404.html").contains("\"./flint.css\""));
    assert!(text("dist/node.js/index.html").contains("\"../flint.css\""));
    sandbox.write("pages/feed.xml.flint.html", "<!DOCTYPE html>");
    sandbox.flint(EXPORT).ends(0, "");
    assert_eq!(contents(&sandbox), before);
}
