//! Symbolic links in a project, and folders that are missing.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use crate::http::server::{Server, eventually, text_route};
use crate::pages::site;
use crate::support::Sandbox;

const PUBLIC: (&str, &str) =
    ("flint.toml", "[project]\nname = \"site\"\n[server]\npublic = \"www\"");

fn link(sandbox: &Sandbox, name: &str, target: impl AsRef<Path>) {
    fs::create_dir_all(sandbox.path(name).parent().unwrap()).unwrap();
    symlink(target, sandbox.path(name)).unwrap();
}

const FILES: [(&str, &str); 7] = [
    PUBLIC,
    ("routes/a.fl", "use \"lib/real.fl\"\nuse \"lib/alias.fl\"\nroute GET \"/a\" -> shared"),
    ("lib/real.fl", "shared: ret"),
    ("pages/v2/b.flint.html", "same"),
    ("pages/c.flint.html", "same"),
    ("migrations/001_a.sql", "CREATE TABLE a (b)"),
    ("www/css/d.css", "p {}"),
];
const OWN_LINKS: [(&str, &str); 3] =
    [("lib/alias.fl", "real.fl"), ("pages/latest", "v2"), ("www/styles", "css")];

#[test]
fn a_tree_of_links_builds_to_the_same_bytes() {
    let original = site(&FILES);
    OWN_LINKS.iter().for_each(|(name, target)| link(&original, name, target));
    original.flint(&["build"]).ends(0, "in the build already as `pages/v2`");
    original.flint(&["build", "routes/a.fl", "-o", "a.flb"]).ends(0, "");

    let (of_files, of_folders) = (Sandbox::new(), Sandbox::new());
    for (name, _) in FILES.iter().chain(&OWN_LINKS) {
        link(&of_files, name, original.path(name));
    }
    for name in ["flint.toml", "routes", "lib", "pages", "migrations", "www"] {
        link(&of_folders, name, original.path(name));
    }
    for forest in [of_files, of_folders] {
        forest.flint(&["build"]).ends(3, "--follow-links");
        forest.flint(&["build", "--follow-links"]).ends(0, "");
        assert!(forest.read("dist/site.flb") == original.read("dist/site.flb"));
        forest.flint(&["build", "routes/a.fl", "-o", "a.flb", "--follow-links"]).ends(0, "");
        assert!(forest.read("a.flb") == original.read("a.flb"));
        forest.flint(&["check", "--follow-links"]).ends(0, "");
    }
}

#[test]
fn files_that_a_store_has_merged_keep_their_own_names() {
    let (store, forest) = (Sandbox::new(), site(&[]));
    store.write("0123abc", "same");
    let pages = ["pages/a.flint.html", "pages/b.flint.html"];
    pages.iter().for_each(|page| link(&forest, page, store.path("0123abc")));
    let plain = site(&pages.map(|page| (page, "same")));
    plain.flint(&["build"]).ends(0, "");
    forest.flint(&["build", "--follow-links"]).ends(0, "");
    assert!(forest.read("dist/site.flb") == plain.read("dist/site.flb"));
}

#[test]
fn a_public_folder_is_served_under_each_of_its_names() {
    let sandbox = site(&[PUBLIC, ("www/v2/a.txt", "a")]);
    ["www/latest", "www/zero"].iter().for_each(|name| link(&sandbox, name, "v2"));
    let server = Server::start(&sandbox, &["run", "."], &[]);
    for path in ["/v2/a.txt", "/latest/a.txt", "/zero/a.txt"] {
        server.get(path).is(200, "a");
    }
}

#[test]
fn a_skipped_link_is_a_warning() {
    for (name, target, words) in [
        ("pages/admin", "absent", "leads nowhere"),
        ("routes", "absent", "leads nowhere"),
        ("pages/a/up", "..", "leads back"),
        ("www/again", ".", "leads back"),
        ("www/top", "..", "leads back"),
        ("pages/a/same.flint.html", "b.flint.html", "already as `pages/a/b.flint.html`"),
    ] {
        let sandbox = site(&[PUBLIC, ("www/a.txt", ""), ("pages/a/b.flint.html", "")]);
        link(&sandbox, name, target);
        sandbox.flint(&["build"]).ends(0, words).ends(0, name);
        sandbox.flint(&["check", "--deny-warnings"]).ends(3, "1 warning");
        assert!(!sandbox.flint(&["inspect"]).stdout.contains("flint.toml"));
    }
}

#[test]
fn a_missing_folder_is_a_warning_only_if_the_manifest_names_it() {
    for key in ["routes", "pages", "public", "services"] {
        let sandbox =
            site(&[("flint.toml", &format!("[project]\nname = 'a'\n[server]\n{key} = 'typo'"))]);
        sandbox.flint(&["build"]).ends(0, "`typo` does not exist").ends(0, "flint.toml:4");
        fs::create_dir(sandbox.path("typo")).unwrap();
        assert!(!sandbox.flint(&["build"]).ends(0, "").stderr.contains("warning"));
    }
}

#[test]
fn serve_watches_where_the_links_lead() {
    let (store, forest) = (Sandbox::new(), site(&[]));
    store.write("routes/a.fl", text_route("/", "one"));
    link(&forest, "routes", store.path("routes"));
    let server = Server::start(&forest, &["serve", "--follow-links"], &[]);
    for (file, path) in [("routes/a.fl", "/"), ("routes/b.fl", "/b"), ("routes/b.fl", "/c")] {
        store.write(file, text_route(path, "two"));
        assert!(eventually(|| server.get(path).body == "two"), "{}", server.log());
    }
}
