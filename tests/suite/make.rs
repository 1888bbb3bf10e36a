//! Depfiles, and the manual's recipe, under GNU Make.

use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, SystemTime};

use crate::cache::{FILES, project};
use crate::support::{Ran, Sandbox};

const MAKEFILE: &str = "dist/shop.flb:\n\t\"$$FLINT\" build --no-cache --depfile dist/shop.d\n\
                        -include dist/shop.d\n";

/// Whether Make ran the build.
#[track_caller]
fn rebuilds(sandbox: &Sandbox) -> bool {
    let mut make = std::process::Command::new("make");
    make.current_dir(sandbox.path("")).env_remove("MAKEFLAGS");
    let ran = Ran::of(make.env("FLINT", env!("CARGO_BIN_EXE_flint"))).ends(0, "");
    assert!(!ran.stderr.contains("shop.d:"), "{ran:?}");
    ran.stderr.contains("Built")
}

/// Makes all times old and equal, so that the next change is newer on any file system.
fn age_all(path: &Path) {
    if path.is_dir() {
        fs::read_dir(path).unwrap().for_each(|entry| age_all(&entry.unwrap().path()));
    }
    let time = SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000);
    File::open(path).unwrap().set_modified(time).unwrap();
}

#[track_caller]
fn rebuilds_once(sandbox: &Sandbox, after: &str) {
    assert!(rebuilds(sandbox), "no build after {after}");
    assert!(!rebuilds(sandbox), "a second build after {after}");
    age_all(&sandbox.path(""));
}

#[test]
fn the_rule_follows_added_edited_and_deleted_inputs() {
    let sandbox = project();
    sandbox.write("Makefile", MAKEFILE);
    rebuilds_once(&sandbox, "nothing");
    for (path, text) in FILES {
        sandbox.write(path, text);
        rebuilds_once(&sandbox, path);
    }
    for name in ["c", "a b", "#1", "$x", "[id]", "(a)", "50%", "a:b", "a*", "é", "[a b]%"] {
        let path = format!("routes/{name}.fl");
        sandbox.write(&path, "hlt");
        rebuilds_once(&sandbox, &format!("adding {path}"));
        sandbox.write(&path, "ret");
        rebuilds_once(&sandbox, &format!("editing {path}"));
        fs::remove_file(sandbox.path(&path)).unwrap();
        rebuilds_once(&sandbox, &format!("deleting {path}"));
    }
    sandbox.write("define", "hlt");
    sandbox.write("routes/c.fl", "use \"define\"");
    rebuilds_once(&sandbox, "using a file that is named as a keyword");
    sandbox.write("lib/unused.fl", "hlt");
    assert!(!rebuilds(&sandbox));
}

#[test]
fn the_rule_notices_a_routes_folder_that_comes_later() {
    for folder in ["routes", "web/my routes", "[$a]", "a, (b) #c"] {
        let sandbox = Sandbox::new();
        sandbox.write("Makefile", MAKEFILE);
        sandbox.write("flint.toml", format!("{}[server]\nroutes = '{folder}'", FILES[0].1));
        rebuilds_once(&sandbox, &format!("starting without {folder}"));
        sandbox.write(&format!("{folder}/a.fl"), "hlt");
        rebuilds_once(&sandbox, &format!("adding {folder}"));
        fs::remove_dir_all(sandbox.path(folder)).unwrap();
        rebuilds_once(&sandbox, &format!("deleting {folder}"));
    }
}

#[test]
fn a_name_that_make_cannot_hold_is_an_error() {
    let sandbox = project();
    sandbox.write("routes/a;b.fl", "hlt");
    sandbox.flint(&["build", "--depfile", "shop.d"]).ends(1, "Make has no way");
}

#[test]
fn whatever_a_name_starts_or_ends_with_make_reads_it_or_it_is_refused() {
    // A name that ends in `~` is a backup, and no input.
    let marks = (' '..'~').filter(|c| !c.is_alphanumeric() && !"./".contains(*c));
    let mut refused = String::new();
    for mark in marks {
        let sandbox = project();
        sandbox.write("Makefile", MAKEFILE);
        sandbox.write("flint.toml", format!("{}[server]\npublic = 'www'", FILES[0].1));
        let folder = format!("www/{mark}(a{mark}");
        let file = format!("{folder}/b{mark}");
        sandbox.write(&file, "");
        if sandbox.flint(&["build", "--depfile", "dist/probe.d", "-o", "dist/probe"]).status
            != Some(0)
        {
            refused.push(mark);
            continue;
        }
        rebuilds_once(&sandbox, "nothing");
        sandbox.write(&file, "edited");
        rebuilds_once(&sandbox, &format!("editing {file}"));
        fs::remove_dir_all(sandbox.path(&folder)).unwrap();
        rebuilds_once(&sandbox, &format!("deleting {folder}"));
    }
    assert_eq!(refused, " );=\\|");
}

#[test]
fn a_folder_may_end_as_a_file_may_not() {
    let sandbox = project();
    sandbox.write("Makefile", MAKEFILE);
    for (number, folder) in ["(admin)", "old (1)", "a "].iter().enumerate() {
        for page in ["a", "b"] {
            sandbox.write(
                &format!("pages/{folder}/{page}.flint.html"),
                format!("@page \"/{page}{number}\""),
            );
            rebuilds_once(&sandbox, folder);
        }
    }
}

#[test]
fn the_manuals_recipe_rebuilds_whoever_built_last_and_whatever_the_times() {
    let manual = include_str!("../../docs/building.md");
    let recipe = manual.split_once("```make\n").unwrap().1.split_once("```").unwrap().0;
    let sandbox = project();
    sandbox.write("Makefile", recipe.replace("flint build", "\"$$FLINT\" build --no-cache"));
    rebuilds_once(&sandbox, "nothing");
    sandbox.write("routes/a.fl", "use \"lib/new.fl\"");
    sandbox.write("lib/new.fl", "hlt");
    sandbox.flint(&["build"]).ends(0, "");
    assert!(!rebuilds(&sandbox));
    sandbox.write("lib/new.fl", "ret");
    age_all(&sandbox.path("lib"));
    rebuilds_once(&sandbox, "an edit with an old time");
}
