//! What releases have stored still opens.

use flint::{Image, LoadError};

use crate::http::conformance::page_text;
use crate::http::server::{SECRET, Server};
use crate::layout;
use crate::support::{Ran, Sandbox, fixture};

fn golden(name: &str) -> Vec<u8> {
    std::fs::read(fixture("golden").join(name)).unwrap()
}

fn with(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    names.iter().for_each(|name| sandbox.write(name, golden(name)));
    sandbox
}

#[test]
fn the_scripts_run_on_both_engines_and_have_every_opcode() {
    for (name, opcodes) in [("script", "opcodes.txt"), ("operands", "opcodes-2.txt")] {
        let file = &format!("{name}.flb");
        for jit in ["off", "always"] {
            let Ran { stdout, .. } = with(&[file]).flint(&["run", file, "--jit", jit]).ends(0, "");
            assert_eq!(stdout.as_bytes(), golden(&format!("{name}.out")));
        }
        let (image, pinned) = (golden(file), String::from_utf8(golden(opcodes)).unwrap());
        for line in pinned.lines() {
            let is_it = |word: &[u8; 8]| line.starts_with(&format!("{:#04x}", word[0]));
            assert!(layout::words(&image).iter().any(is_it), "{line}");
        }
    }
}

#[test]
fn the_library_links() {
    let sandbox = with(&["money.flb"]);
    sandbox.write(
        "main.fl",
        "use \"money.flb\"\nmain: mov r0, 100\nmov r1, 4\ncall share\nncall debug.print, r0\n\
         mov r0, 1\nmov r1, 0\ncall share\nsection .bss\nfirst: res 3",
    );
    let ran = sandbox.flint(&["run", "main.fl", "--call", "main"]).ends(1, "money.fl:10");
    assert_eq!(ran.stdout, "25 EUR\n");
    Server::start(&sandbox, &["run", "main.fl"], &[]).get("/price").is(200, "300 EUR");
}

#[test]
fn the_app_serves_with_its_old_database_or_a_new_one() {
    for (files, notes) in [
        (&["app.flb", "app.db"][..], r#"[{"text":"old"},{"text":"new"}]"#),
        (&["app.flb"], r#"[{"text":"new"}]"#),
    ] {
        let sandbox = with(files);
        let server = Server::start(&sandbox, &["run", "app.flb"], &[]);
        server.request("POST /notes", &[], b"new").is(200, "");
        assert!(page_text(&server.get("/").body).contains(notes));
        server.get("/hello/%3C").is(200, "<h1>Hello, &lt;</h1>\n");
        server.request("POST /notes", &[], &[b'a'; 17]).says(413, "");
        server.request("DELETE /spin/fast", &[], b"").says(500, "");
        server.wait_for_log("routes/notes.fl:13: the instruction budget of 5000", 1);
    }
}

#[test]
fn the_library_of_format_2_links_beside_that_of_format_1() {
    let source = "use \"money.flb\"\nuse \"labels.flb\"\nmain: call label, \"7\"\nncall debug.print, r0\n\
                  call label, \"x\"\nncall debug.print, r0\ncall share, 9, 3\nncall debug.print, r0";
    let ran = with(&["money.flb", "labels.flb"]).run(source, &["--call", "main"]).ends(0, "");
    assert_eq!(ran.stdout, "7 of 5000000000, or 0.5\nnull\n3 EUR\n");
}

#[test]
fn the_site_keeps_its_hooks_its_settings_its_files_and_its_database() {
    let sandbox = with(&["site.flb", "site.db"]);
    let server = Server::start(&sandbox, &["run", "site.flb"], &[SECRET]);
    server.get("/visit/a/b").is(401, "");
    server.get("/visit/old/one?user=ada").is(200, "unique");
    let cookie = server.get("/visit/a/b?user=ada").is(200, "new").header("set-cookie").concat();
    assert!(cookie.contains("Max-Age=3") && !cookie.contains("Secure"), "{cookie}");
    server.get("/absent").is(404, r#"{"status":404}"#);
    server.get("/docs/").is(200, "<h1>Docs</h1>\n");
    assert_eq!(server.get("/site.css").bytes, golden("sources/site/public/site.css"));
    server
        .request("GET /site.css", &[("Accept-Encoding", "gzip")], b"")
        .has("content-encoding", &["gzip"]);

    let post = |origin| server.request("POST /", &[("Origin", origin)], b"name=Ada");
    post("https://other.example").says(403, "");
    let mut page = post("https://app.example").has("access-control-allow-credentials", &["true"]);
    for words in ["\"pt-BR\"", "\"/icon.svg\"", "\"/site.css\"", "\"Ada\"", "\"sms:123\""] {
        page = page.says(200, words);
    }
}

#[test]
fn the_image_in_an_executable_is_found_by_its_entry_in_the_table_of_segments() {
    let image = golden("operands.flb");
    let mut file = b"\x7fELF\x02\x01".to_vec();
    file.resize(120, 0);
    (file[32], file[56]) = (64, 1);
    file[64..80].copy_from_slice(&[1, 0, 0, 0, 4, 0, 0x10, 0, 120, 0, 0, 0, 0, 0, 0, 0]);
    file[96..104].copy_from_slice(&(image.len() as u64).to_le_bytes());
    let sandbox = Sandbox::new();
    sandbox.write("app", [file, image].concat());
    assert_eq!(
        sandbox.flint(&["run", "app"]).ends(0, "").stdout.as_bytes(),
        golden("operands.out")
    );
}

#[test]
fn a_newer_format_is_refused_with_both_versions() {
    let mut image = golden("script.flb");
    image[8] = 200;
    let error = Image::from_bytes(image).unwrap_err();
    assert!(matches!(error, LoadError::Version { found: 200, supported: 2, .. }));
    assert!(
        ["version 200", "version 2"].iter().all(|words| error.to_string().contains(words)),
        "{error}"
    );
}
