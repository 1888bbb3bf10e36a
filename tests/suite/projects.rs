//! Projects: the manifest, modules, and images that depend on their sources alone.

use std::fs::File;
use std::time::{Duration, SystemTime};

use flint::Compiler;
use serde_json::{Value, json};

use crate::support::Sandbox;

const MANIFEST: &str = "[project]\nname = \"shop\"\n";

fn route(path: &str) -> String {
    format!("show:\nret\nsection .route\nGET \"{path}\" -> show\n")
}

fn project(settings: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("flint.toml", format!("{MANIFEST}{settings}"));
    sandbox
}

fn inspect(sandbox: &Sandbox, path: &str) -> Value {
    serde_json::from_str(&sandbox.flint(&["inspect", path, "--json"]).ends(0, "").stdout).unwrap()
}

fn modules(sandbox: &Sandbox) -> Value {
    let image = inspect(sandbox, ".");
    image["modules"].as_array().unwrap().iter().map(|module| module["name"].clone()).collect()
}

fn build(sandbox: &Sandbox) -> Vec<u8> {
    sandbox.flint(&["build", "--no-cache"]).ends(0, "Built");
    sandbox.read("dist/shop.flb")
}

#[test]
fn a_name_alone_is_a_project() {
    let sandbox = project("");
    build(&sandbox);
    let image = inspect(&sandbox, "dist/shop.flb");
    assert_eq!(image["project"], "shop");
    assert!(image["limits"].as_object().unwrap().values().all(Value::is_null));
}

#[test]
fn limits_are_stored_and_flags_override_them() {
    let sandbox =
        project("[limits]\nbudget = 2\nmemory = \"1MiB\"\ntimeout = \"1.5m\"\nbody = 512");
    sandbox.write("routes/a.fl", "inc r0\ninc r0\ninc r0");
    build(&sandbox);
    assert_eq!(
        inspect(&sandbox, "dist/shop.flb")["limits"],
        json!({"budget": 2, "memory_bytes": 1 << 20, "timeout_millis": 90_000, "body_bytes": 512})
    );
    sandbox.flint(&["run", "dist/shop.flb"]).ends(1, "budget of 2");
    sandbox.flint(&["run", "dist/shop.flb", "--budget", "3"]).ends(0, "");
}

#[test]
fn a_bad_value_is_refused_with_its_key_and_line() {
    for (table, key, value) in [
        ("server", "port", "65536"),
        ("server", "port", "\"80\""),
        ("server", "host", "1"),
        ("server", "log", "1"),
        ("server", "routes", "\"../routes\""),
        ("server", "pages", "\"/pages\""),
        ("limits", "budget", "-1"),
        ("limits", "budget", "1.5"),
        ("limits", "memory", "\"1,5MiB\""),
        ("limits", "timeout", "\"soon\""),
        ("limits", "body", "true"),
    ] {
        let ran = project(&format!("[{table}]\n{key} = {value}")).flint(&["check"]);
        ran.ends(3, &format!("bad `{key}`")).ends(3, "flint.toml:4");
    }
}

#[test]
fn a_manifest_needs_valid_toml_and_a_plain_name() {
    let sandbox = Sandbox::new();
    sandbox.flint(&["build"]).ends(3, "no flint.toml");
    for (manifest, words) in [
        ("", "has no name"),
        ("[project]\nname = \"../up\"", "bad `name`"),
        ("[project]\nname = \"\"", "bad `name`"),
        ("[project]\nname = “shop”", "straight quotes"),
        ("[project", "invalid TOML"),
    ] {
        sandbox.write("flint.toml", manifest);
        sandbox.flint(&["build"]).ends(3, words);
    }
    assert!(!sandbox.path("dist").exists());
}

#[test]
fn an_unknown_key_is_a_warning_with_the_nearest_name() {
    let sandbox = project("[limits]\nbudgte = 5\n[sever]\nport = 1");
    let ran = sandbox.flint(&["build"]).ends(0, "unknown key `budgte`");
    ran.ends(0, "did you mean `budget`").ends(0, "did you mean `server`");
    sandbox.flint(&["check", "--deny-warnings"]).ends(3, "2 warnings");
}

#[test]
fn every_encoding_of_a_manifest_gives_one_image() {
    let text = format!("{MANIFEST}# café\n[limits]\nbudget = 7\n");
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let sandbox = Sandbox::new();
    sandbox.write("flint.toml", &text);
    let expected = build(&sandbox);
    let utf16 = |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect();
    for form in [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), marked.clone().into_bytes()] {
        sandbox.write("flint.toml", form);
        assert_eq!(build(&sandbox), expected);
    }
}

#[test]
fn each_visible_file_directly_in_routes_is_a_module() {
    let sandbox = project("");
    // Both define `show`, which one module could not.
    sandbox.write("routes/b.fl", route("/b"));
    sandbox.write("routes/a.fl", route("/a"));
    for skipped in ["routes/.a.fl", "routes/a.fl~", "routes/old/c.fl", "services/unused.fl"] {
        sandbox.write(skipped, "not flint");
    }
    assert_eq!(modules(&sandbox), json!(["routes/a.fl", "routes/b.fl"]));

    sandbox.write("flint.toml", format!("{MANIFEST}[server]\nroutes = './web\\api/'"));
    sandbox.write("web/api/c.fl", route("/c"));
    assert_eq!(modules(&sandbox), json!(["web/api/c.fl"]));
}

#[test]
fn a_route_conflict_across_modules_shows_both_places() {
    let sandbox = project("");
    sandbox.write("routes/a.fl", route("/items/:id"));
    sandbox.write("routes/b.fl", route("/items/:name"));
    let ran = sandbox.flint(&["check"]).ends(3, "matches the same requests");
    ran.ends(3, "routes/a.fl:4").ends(3, "routes/b.fl:4");
}

#[test]
fn every_way_to_name_a_project_gives_one_image() {
    let sandbox = project("");
    sandbox.write("routes/a.fl", route("/a"));
    let expected = build(&sandbox);
    for path in [".", "flint.toml", "routes"] {
        assert_eq!(sandbox.flint(&["check", path]).ends(0, "").stderr, "");
        assert_eq!(inspect(&sandbox, path), inspect(&sandbox, "dist/shop.flb"));
    }
    let build = Compiler::new().compile_project(sandbox.path("")).unwrap();
    assert_eq!(build.image.as_bytes(), expected);
}

#[test]
fn a_failed_build_reports_every_module_and_keeps_the_old_image() {
    let sandbox = project("");
    let old = build(&sandbox);
    sandbox.write("routes/a.fl", "jmp here");
    sandbox.write("routes/b.fl", "\njmp there");
    sandbox.flint(&["build"]).ends(3, "routes/a.fl:1").ends(3, "routes/b.fl:2");
    assert_eq!(sandbox.read("dist/shop.flb"), old);
}

#[test]
fn folder_times_line_ends_and_order_leave_no_trace() {
    let mut files = vec![
        ("flint.toml".to_owned(), MANIFEST.to_owned()),
        ("services/shared.fl".to_owned(), "shared:\nmov r0, \"shared\"\nret\n".to_owned()),
    ];
    // Enough to compile in parallel, and uneven so that modules finish out of order.
    for module in 0..12 {
        let body = format!("mov r0, \"module {module}\"\ncall shared\n").repeat((12 - module) * 60);
        let text = format!("use \"services/shared.fl\"\n{body}{}", route(&format!("/{module}")));
        files.push((format!("routes/r{module}.fl"), text));
    }
    let first = Sandbox::new();
    files.iter().for_each(|(path, text)| first.write(path, text));
    let expected = build(&first);

    for line_end in ["\n", "\r\n", "\r"] {
        files.reverse();
        let other = Sandbox::new();
        for (age, (path, text)) in (0..).zip(&files) {
            let path = format!("a folder/é/{path}");
            other.write(&path, text.replace('\n', line_end));
            let time = SystemTime::UNIX_EPOCH + Duration::from_secs(age * 86_400);
            let file = File::options().write(true).open(other.path(&path)).unwrap();
            file.set_modified(time).unwrap();
        }
        other.flint(&["build", other.path("a folder/é").to_str().unwrap()]).ends(0, "cache miss");
        assert!(other.read("a folder/é/dist/shop.flb") == expected, "{line_end:?}");
    }
    let folder = first.path("");
    let unique = folder.parent().unwrap().file_name().unwrap().to_str().unwrap();
    assert!(!String::from_utf8_lossy(&expected).contains(unique));
}

#[test]
fn an_invisible_space_in_the_manifest_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write("flint.toml", "[project]\nname =\u{A0}\"shop\"");
    sandbox.flint(&["check"]).ends(3, "U+00A0").ends(3, "flint.toml:2");
}
