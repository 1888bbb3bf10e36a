//! `fs.*` under `--allow-dir`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use crate::support::Sandbox;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("secret", "outside");
    sandbox.write("data/b/note", "inside");
    sandbox
}

fn printed(sandbox: &Sandbox, calls: &[&str]) -> String {
    let show = |call| format!("ntry r0, {call}\nncall debug.print, r0\n");
    let source: String = calls.iter().map(show).collect();
    sandbox.run(&source, &["--allow-dir", "data", "--memory", "1MiB"]).ends(0, "").stdout
}

#[test]
fn files_are_read_listed_and_replaced_with_their_permissions() {
    let sandbox = sandbox();
    fs::set_permissions(sandbox.path("data/b/note"), fs::Permissions::from_mode(0o600)).unwrap();
    symlink("b/note", sandbox.path("data/link")).unwrap();
    let calls = [
        r#"fs.write, "link", "é""#,
        r#"fs.read, "b/../b/note""#,
        r#"fs.write, "Z", r0"#,
        r#"fs.list, ".""#,
        r#"fs.list, "b/""#,
    ];
    assert_eq!(printed(&sandbox, &calls), "null\nc3a9\nnull\n[\"Z\",\"b\",\"link\"]\n[\"note\"]\n");
    assert_eq!(sandbox.read("data/Z"), "é".as_bytes());
    let mode = fs::metadata(sandbox.path("data/b/note")).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
}

#[test]
fn a_path_that_leads_out_of_the_folder_is_not_found() {
    let sandbox = sandbox();
    symlink("../secret", sandbox.path("data/to_file")).unwrap();
    symlink("../absent", sandbox.path("data/to_nothing")).unwrap();
    symlink(sandbox.path(""), sandbox.path("data/to_folder")).unwrap();
    let absolute = sandbox.path("secret").display().to_string();
    let paths = ["../secret", "b/../../secret", "to_file", "to_nothing", "to_folder/secret"];
    for path in
        paths.into_iter().chain([&*absolute, "..", "no/such", "b/note/x", "new/", "new/.", "a\0b"])
    {
        let calls = [("read", ""), ("list", ""), ("write", ", \"changed\"")]
            .map(|(verb, rest)| format!("fs.{verb}, {path:?}{rest}"));
        let printed = printed(&sandbox, &calls.each_ref().map(String::as_str));
        assert_eq!(printed.matches(r#"{"kind":"not_found""#).count(), 3, "{printed}");
    }
    assert_eq!(sandbox.read("secret"), b"outside");
    assert!(!sandbox.path("absent").exists());
}

#[test]
fn what_is_no_plain_file_or_too_large_fails_at_once() {
    let sandbox = sandbox();
    let made = std::process::Command::new("mkfifo").arg(sandbox.path("data/pipe")).status();
    assert!(made.unwrap().success());
    let calls = [
        r#"fs.read, "pipe""#,
        r#"fs.write, "pipe", """#,
        r#"fs.read, "b""#,
        r#"fs.write, "b", """#,
    ];
    assert_eq!(printed(&sandbox, &calls).matches("not a regular file").count(), 4);
    fs::File::create(sandbox.path("data/large")).unwrap().set_len(1 << 34).unwrap();
    sandbox.run("ntry r0, fs.read, \"large\"", &["--allow-dir", "data"]).ends(1, "memory limit");
    sandbox.run("hlt", &["--allow-dir", "absent"]).ends(2, "cannot open --allow-dir absent");
}
