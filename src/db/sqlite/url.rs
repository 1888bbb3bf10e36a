//! What follows `sqlite:` in a URL.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use percent_encoding::percent_encode;

use crate::db::error::{Problem, shown};
use crate::web::route::{RESERVED, percent_decode};

/// The options of SQLite's own URIs, with the values that we pass on. None stands for any.
const OPTIONS: [(&str, &[&str]); 7] = [
    ("mode", &["ro", "rw", "rwc", "memory"]),
    ("cache", &["private", "shared"]),
    ("immutable", BOOLEANS),
    ("nolock", BOOLEANS),
    ("psow", BOOLEANS),
    ("modeof", &[]),
    ("vfs", &[]),
];
const BOOLEANS: &[&str] = &["0", "1", "false", "true", "no", "yes", "off", "on"];

pub(super) struct Location {
    /// A path, or a `file:` URI.
    pub name: PathBuf,
    /// For messages.
    pub shown: String,
    /// Whether only one connection may be used at a time. With a shared cache, a connection fails
    /// on another's lock instead of waiting for it.
    pub is_exclusive: bool,
}

impl Location {
    pub fn of_file(path: &Path) -> Location {
        Location { name: path.into(), shown: shown(path.display()), is_exclusive: false }
    }

    pub fn parse(text: &str) -> Result<Location, Problem> {
        let text = text.strip_prefix("//").unwrap_or(text);
        if text != ":memory:" && is_taken_literally(text.as_ref()) {
            return Ok(Location::of_file(text.as_ref()));
        }
        let (path, query) = text.split_once('?').unwrap_or((text, ""));
        let options: Vec<&str> = query.split('&').filter(|option| !option.is_empty()).collect();
        // A `file:` URI goes to SQLite as it is, so we do not check its options.
        let is_uri = path.starts_with("file:");
        options.iter().filter(|_| !is_uri).try_for_each(|option| check(option))?;
        let is_in_memory = |option: &&str| matches!(*option, "mode=memory" | "vfs=memdb");
        if matches!(path, ":memory:" | "file::memory:") || options.iter().any(is_in_memory) {
            return Ok(Location::in_memory());
        }
        if is_uri {
            return Ok(Location::of_file(text.as_ref()));
        }
        if path.is_empty() {
            return Err(Problem::Scheme);
        }
        let encoded = percent_encode(&percent_decode(path), RESERVED).to_string();
        Ok(Location {
            name: format!("file:{encoded}?{query}").into(),
            shown: shown(path),
            is_exclusive: options.contains(&"cache=shared"),
        })
    }

    /// A new in-memory database. It is named and shared, so that a migration can reach it through a
    /// connection of its own.
    fn in_memory() -> Location {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let number = COUNT.fetch_add(1, Ordering::Relaxed);
        let name = format!("file:flint-{number}?mode=memory&cache=shared").into();
        Location { name, shown: ":memory:".into(), is_exclusive: true }
    }
}

/// A `?` or a `%` is part of the name if the file, or its folder, exists with it.
fn is_taken_literally(path: &Path) -> bool {
    let has_marks = |path: &Path| path.to_string_lossy().contains(['?', '%']);
    path.is_file() || path.parent().is_some_and(|folder| has_marks(folder) && folder.is_dir())
}

fn check(option: &str) -> Result<(), Problem> {
    let (name, value) = option.split_once('=').unwrap_or((option, ""));
    match OPTIONS.iter().find(|(known, _)| *known == name) {
        None => Err(Problem::Option(shown(name))),
        Some((_, values)) if values.is_empty() || values.contains(&value) => Ok(()),
        Some((name, values)) => Err(Problem::one_of(name, values)),
    }
}
