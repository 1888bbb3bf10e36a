//! The warnings of `flint check`.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::path::Path;

use flint::{Address, Limits};
use proptest::prelude::*;
use serde_json::Value;

use crate::generate::cases;
use crate::outcome::vm_for;
use crate::support::{Sandbox, files_below, fixture, for_all};

/// Each warning's line and name.
fn warnings(sandbox: &Sandbox, path: &str) -> BTreeSet<(u64, String)> {
    let report = sandbox.flint(&["check", path, "--format", "json"]).ends(0, "").stdout;
    let items: Vec<Value> = serde_json::from_str(&report).unwrap();
    let named = items.iter().filter(|item| !item["code"].is_null());
    named.map(|it| (it["line"].as_u64().unwrap(), it["code"].as_str().unwrap().into())).collect()
}

#[test]
fn each_fixture_gets_the_warnings_in_its_comments_and_no_other() {
    for path in ["conformance/warnings", "warnings"].iter().flat_map(|it| files_below(&fixture(it)))
    {
        let text = std::fs::read_to_string(&path).unwrap();
        let expected = |(number, line): (u64, &str)| {
            Some((number, line.split_once("; expect warning: ")?.1.into()))
        };
        let wanted: BTreeSet<_> = (1..).zip(text.lines()).filter_map(expected).collect();
        assert_eq!(warnings(&Sandbox::new(), path.to_str().unwrap()), wanted, "{}", path.display());
    }
}

#[test]
fn examples_templates_and_benchmarks_get_none() {
    let (root, sandbox) = (Path::new(env!("CARGO_MANIFEST_DIR")), Sandbox::new());
    let files = ["fixtures/examples", "src/cli/new", "benches"]
        .iter()
        .flat_map(|it| files_below(&root.join(it)));
    let mut alarms = Vec::new();
    for path in files.filter(|path| !path.iter().any(|part| part == "target")) {
        let name = path.to_str().unwrap();
        let is_in_project = path.ancestors().any(|folder| folder.join("flint.toml").exists());
        let is_whole = name.ends_with("flint.toml")
            || name.ends_with(".fl")
                && (!is_in_project || path.parent().unwrap().ends_with("tests"));
        if is_whole {
            alarms.extend(warnings(&sandbox, name).into_iter().map(|it| format!("{name}: {it:?}")));
        }
        assert!(
            !std::fs::read_to_string(&path).is_ok_and(|text| text.contains("; allow:")),
            "{name}"
        );
    }
    assert!(alarms.is_empty(), "{alarms:#?}");
}

#[test]
fn a_line_with_a_type_warning_fails_whenever_a_run_reaches_it() {
    let (sandbox, reached) = (Sandbox::new(), Cell::new(0));
    for_all(500, (cases(), any::<(usize, usize)>()), |(case, (place, register))| {
        // Generated programs seldom mix types up, so one is made to.
        let mut lines: Vec<String> = case.to_string().lines().map(String::from).collect();
        let movable: Vec<usize> =
            (0..lines.len()).filter(|at| lines[*at].contains("mov r")).collect();
        let line = &mut lines[movable[place % movable.len()]];
        *line = format!("{}mov r{}, \"text\"", line.split("mov r").next().unwrap(), register % 7);
        let source = lines.join("\n");
        sandbox.write("main.fl", &source);
        let warned = warnings(&sandbox, "main.fl");
        let mut vm = vm_for(&flint::compile(&source).unwrap());
        // One instruction at a time, so that each stop names the next to run.
        vm.set_limits(Limits::default().with_budget(1).with_memory(1 << 20));
        let (mut outcome, mut doomed): (_, Option<Address>) = (vm.run(), None);
        for _ in 0..2000 {
            let pause =
                outcome.as_ref().err().filter(|it| matches!(it.fault(), flint::Fault::Budget(_)));
            if let Some(at) = doomed {
                prop_assert!(
                    pause.is_none() && outcome.is_err_and(|it| it.address() == Some(at)),
                    "{at} in\n{source}"
                );
                reached.set(reached.get() + 1);
                break;
            }
            let Some(pause) = pause else { break };
            let line = pause.location().and_then(|it| it.line).unwrap_or(0);
            doomed = pause.address().filter(|_| warned.contains(&(line.into(), "type".into())));
            outcome = vm.resume();
        }
        Ok(())
    });
    assert!(reached.get() >= 30, "only {reached:?} runs reached a warning");
}

#[test]
fn sql_is_held_against_the_migrations_of_a_project_that_runs_on_sqlite() {
    let source = "ncall db.exec, \"SELECT nme FROM users\"\nncall db.exec, \"SELECT 1::int\"\n\
                  ncall db.exec, \"SELECT name FROM users WHERE name = $1\"";
    let table = "CREATE TABLE users (name TEXT); VACUUM INTO 'written.db'";
    for (manifest, migration, sql, more, lines) in [
        ("", "1_a.sql", table, "", &[1, 2, 3][..]),
        ("", "1_a.sql", table, "ncall db.exec, \"CREATE TABLE notes (a)\"", &[2, 3]),
        ("", "1_a.postgres.sql", table, "", &[3]),
        ("", "1_a.sql", "CREATE TYPE mood AS ENUM ('ok')", "", &[3]),
        ("database.engine = 'postgres'", "1_a.sql", table, "", &[3]),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("flint.toml", format!("project.name = 'a'\n{manifest}"));
        sandbox.write(&format!("migrations/{migration}"), sql);
        sandbox.write("routes/a.fl", format!("{source}\n{more}"));
        assert_eq!(
            warnings(&sandbox, ".").iter().map(|it| it.0).collect::<Vec<_>>(),
            lines,
            "{sql} {more}"
        );
        assert_eq!(files_below(&sandbox.path("")).len(), 3);
    }
}

#[test]
fn pages_and_shared_files_are_checked_once_but_not_by_a_build() {
    let sandbox = Sandbox::new();
    sandbox.write("flint.toml", "project.name = 'a'");
    sandbox.write("lib.fl", "helper: mov r0, 1.5\ninc r0\nret");
    sandbox.write(
        "pages/a.flint.html",
        "@use \"lib.fl\"\n<p>\n<% mov r0, \"a\" %><% inc r0 %>\n<% ret %>\n",
    );
    sandbox.write("pages/b.flint.ui", "@use \"lib.fl\"\nsection .render\ntext a");
    let report = sandbox.flint(&["check", "--deny-warnings"]).ends(3, "2 warnings");
    report
        .ends(3, "warning[type]")
        .ends(3, "lib.fl:2:1")
        .ends(3, "a.flint.html:3:21")
        .ends(3, "string.to_int");
    sandbox.flint(&["test"]).ends(1, "warning[type]");
    assert!(!sandbox.flint(&["build"]).ends(0, "").stderr.contains("warning"));
}

#[test]
fn most_mistakes_that_were_seeded_into_conduit_are_found() {
    let (sandbox, project) = (Sandbox::new(), fixture("examples/conduit"));
    for file in files_below(&project) {
        sandbox.write(
            file.strip_prefix(&project).unwrap().to_str().unwrap(),
            std::fs::read(&file).unwrap(),
        );
    }
    let (mut found, mut expected) = (Vec::new(), Vec::new());
    for row in include_str!("../../fixtures/conduit-mistakes.txt")
        .lines()
        .filter(|it| !it.starts_with('#'))
    {
        let [name, file, old, new] = row.split(" | ").map(str::trim).collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let original = String::from_utf8(sandbox.read(file)).unwrap();
        assert!(original.contains(old), "{row}");
        sandbox.write(file, original.replacen(old, &new.replace("\\n", "\n"), 1));
        let names: BTreeSet<String> = warnings(&sandbox, ".").into_iter().map(|it| it.1).collect();
        found.push((
            row,
            if names.is_empty() { "missed".into() } else { Vec::from_iter(names).join(",") },
        ));
        expected.push((row, name.to_owned()));
        sandbox.write(file, original);
    }
    found.retain(|it| !expected.contains(it));
    assert!(found.is_empty(), "{found:#?}");
}
