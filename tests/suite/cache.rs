//! The build cache, and the flags of `flint build` that serve CI.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::support::{Ran, Sandbox, files_below};

const IMAGE: &str = "dist/shop.flb";
pub const FILES: [(&str, &str); 3] = [
    ("flint.toml", "[project]\nname = \"shop\"\n"),
    ("routes/a.fl", "use \"lib/b.fl\"\ncall b\n"),
    ("lib/b.fl", "b:\ndiv r0, r0, 0\n"),
];

pub fn project() -> Sandbox {
    let sandbox = Sandbox::new();
    FILES.iter().for_each(|(path, text)| sandbox.write(path, text));
    sandbox
}

fn key(sandbox: &Sandbox, flags: &[&str]) -> String {
    sandbox.flint(&[&["cache", "key"], flags].concat()).ends(0, "").stdout.trim().to_owned()
}

fn entry(sandbox: &Sandbox, flags: &[&str]) -> PathBuf {
    sandbox.cache().join(key(sandbox, flags) + ".flint-cache")
}

fn set_age(path: &Path, seconds: u64) {
    let time = SystemTime::now() - Duration::from_secs(seconds);
    File::open(path).unwrap().set_modified(time).unwrap();
}

#[test]
fn a_hit_says_so_and_gives_the_same_bytes() {
    let sandbox = project();
    sandbox.flint(&["build", "--no-cache"]).ends(0, "cache off");
    assert!(!sandbox.cache().exists());
    let expected = sandbox.read(IMAGE);
    for origin in ["cache miss", "cache hit"] {
        fs::remove_file(sandbox.path(IMAGE)).unwrap();
        sandbox.flint(&["build"]).ends(0, origin);
        assert_eq!(sandbox.read(IMAGE), expected);
    }
    assert_eq!(files_below(&sandbox.cache()), [entry(&sandbox, &[])]);
    sandbox.flint(&["build", "--cache-dir", "other"]).ends(0, "cache miss");
}

#[test]
fn the_key_follows_every_input_the_set_of_files_and_the_options() {
    let sandbox = project();
    let mut keys = BTreeSet::from([key(&sandbox, &[])]);
    assert!(keys.insert(key(&sandbox, &["--strip"])));
    for (path, text) in FILES {
        sandbox.write(path, format!("{text}\n"));
        assert!(keys.insert(key(&sandbox, &[])), "{path}");
    }
    sandbox.write("routes/c.fl", "");
    assert!(keys.insert(key(&sandbox, &[])));
    assert_ne!(key(&sandbox, &["routes/a.fl"]), key(&sandbox, &[]));
    fs::rename(sandbox.path("routes/c.fl"), sandbox.path("routes/d.fl")).unwrap();
    assert!(keys.insert(key(&sandbox, &[])));
    sandbox.write("routes/d.fl", "use \"lib/v.flb\"");
    for library in ["v: ret", "v: hlt"] {
        sandbox.write("lib/v.flb", flint::compile(library).unwrap().as_bytes());
        assert!(keys.insert(key(&sandbox, &[])), "{library}");
    }
}

#[test]
fn the_key_ignores_folder_times_line_ends_and_unused_files() {
    let other = Sandbox::new();
    for (path, text) in FILES.iter().rev() {
        other.write(path, format!("\u{feff}{}", text.replace('\n', "\r\n")));
        set_age(&other.path(path), 1_000_000);
    }
    other.write("lib/unused.fl", "hlt");
    assert_eq!(key(&other, &[]), key(&project(), &[]));
}

#[test]
fn warnings_replay_on_a_hit() {
    let sandbox = project();
    sandbox.write("flint.toml", format!("{}nmae = 1", FILES[0].1));
    sandbox.write("lib/b.fl", "b: ncall debug.prnit, r0");
    let miss = sandbox.flint(&["build"]).ends(0, "unknown native").ends(0, "unknown key");
    let hit = sandbox.flint(&["build"]).ends(0, "cache hit");
    assert_eq!(hit.stderr, miss.stderr.replace("cache miss", "cache hit"));
}

#[test]
fn a_damaged_entry_is_a_miss_and_is_replaced() {
    let sandbox = project();
    sandbox.flint(&["build", "--strip"]).ends(0, "cache miss");
    sandbox.flint(&["build"]).ends(0, "cache miss");
    let (path, image) = (entry(&sandbox, &[]), sandbox.read(IMAGE));
    let good = fs::read(&path).unwrap();
    let swapped = fs::read(entry(&sandbox, &["--strip"])).unwrap();
    let mut damaged = vec![swapped, image.clone(), [&good[..], b"\n"].concat()];
    for at in [0, 9, image.len() / 2, image.len(), good.len() - 33, good.len() - 1] {
        let mut flipped = good.clone();
        flipped[at] ^= 0x80;
        damaged.extend([flipped, good[..at].to_vec()]);
    }
    for bytes in damaged {
        fs::write(&path, bytes).unwrap();
        sandbox.flint(&["build"]).ends(0, "cache miss");
        assert_eq!((&sandbox.read(IMAGE), &fs::read(&path).unwrap()), (&image, &good));
    }
}

#[test]
fn an_unusable_or_full_cache_is_a_warning() {
    for (name, value) in [("FLINT_CACHE_DIR", "flint.toml/cache"), ("FLINT_CACHE_MAX_SIZE", "10")] {
        let sandbox = project();
        let ran = Ran::of(sandbox.command(&["build"]).env(name, value));
        ran.ends(0, "warning: cannot write to the build cache");
        sandbox.flint(&["build", "--check"]).ends(0, "Fresh");
    }
}

#[test]
fn eight_builds_at_once_all_succeed() {
    let sandbox = project();
    let build = |flags: &[&str]| sandbox.flint(&[&["build"], flags].concat()).ends(0, "Built");
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| assert!(!build(&[]).stderr.contains("warning")));
        }
    });
    assert_eq!(files_below(&sandbox.cache()), [entry(&sandbox, &[])]);
    assert_eq!(files_below(&sandbox.path("dist")), [sandbox.path(IMAGE)]);
    build(&["--no-cache", "-o", "alone.flb"]);
    assert_eq!(sandbox.read(IMAGE), sandbox.read("alone.flb"));
}

#[test]
fn the_cap_evicts_the_entry_that_was_used_longest_ago() {
    let sandbox = Sandbox::new();
    ["a.fl", "b.fl", "c.fl"].iter().for_each(|name| sandbox.write(name, "hlt"));
    for (name, age) in [("a.fl", 200), ("b.fl", 100)] {
        sandbox.flint(&["build", name]).ends(0, "cache miss");
        set_age(&entry(&sandbox, &[name]), age);
    }
    sandbox.flint(&["build", "a.fl"]).ends(0, "cache hit");
    let cap = (2 * entry(&sandbox, &["a.fl"]).metadata().unwrap().len()).to_string();
    Ran::of(sandbox.command(&["build", "c.fl"]).env("FLINT_CACHE_MAX_SIZE", cap)).ends(0, "miss");
    let kept = ["a.fl", "b.fl", "c.fl"].map(|name| entry(&sandbox, &[name]).exists());
    assert_eq!(kept, [true, false, true]);
}

#[test]
fn prune_and_clear_leave_foreign_files() {
    for command in [&["cache", "clear"][..], &["cache", "prune", "--max-size", "1"]] {
        let sandbox = project();
        sandbox.flint(command).ends(0, "0 entries");
        sandbox.flint(&["build"]).ends(0, "cache miss");
        let nested = format!("inner/{}.flint-cache", key(&sandbox, &[]));
        let foreign = [".flint-x.tmp", "app.flb", &nested, "notes.flint-cache"];
        let foreign = foreign.map(|name| sandbox.cache().join(name));
        fs::create_dir(sandbox.cache().join("inner")).unwrap();
        for path in &foreign {
            fs::write(path, "not ours").unwrap();
            set_age(path, 1_000_000);
        }
        sandbox.flint(&["cache", "prune"]).ends(0, "0 entries");
        assert!(sandbox.flint(&["cache", "stats"]).stdout.contains("entries  1\n"));
        sandbox.flint(command).ends(0, "1 entry");
        assert_eq!(files_below(&sandbox.cache()), foreign);
    }
}

#[test]
fn check_names_what_changed_and_writes_nothing() {
    let sandbox = project();
    let check = || sandbox.flint(&["build", "--check"]);
    check().ends(1, "is stale");
    assert!(!sandbox.path("dist").exists());
    sandbox.write("routes/old.fl", "hlt");
    sandbox.flint(&["build", "--no-cache"]).ends(0, "Built");
    let image = sandbox.read(IMAGE);
    check().ends(0, "Fresh");

    sandbox.write("lib/b.fl", "b: ret");
    sandbox.write("flint.toml", format!("{}[limits]\nbudget = 5", FILES[0].1));
    fs::rename(sandbox.path("routes/old.fl"), sandbox.path("routes/new.fl")).unwrap();
    let ran = check().ends(1, "lib/b.fl changed").ends(1, "flint.toml changed");
    let ran = ran.ends(1, "routes/new.fl is new").ends(1, "routes/old.fl is no longer");
    assert!(!ran.stderr.contains("routes/a.fl"), "{ran:?}");
    assert_eq!(sandbox.read(IMAGE), image);
    assert!(!sandbox.cache().exists());
}

#[test]
fn strip_trades_lines_for_size() {
    let sandbox = project();
    sandbox.flint(&["build", "--run"]).ends(1, "lib/b.fl:2");
    let full = sandbox.read(IMAGE);
    let ran = sandbox.flint(&["build", "--strip", "--run"]).ends(1, "division by zero");
    assert!(ran.stderr.contains("lib/b.fl") && !ran.stderr.contains("b.fl:2"), "{ran:?}");
    assert!(sandbox.read(IMAGE).len() < full.len());
    sandbox.flint(&["build", "--check", "--strip"]).ends(0, "Fresh");
    sandbox.flint(&["build", "--check"]).ends(1, "--strip");
}
