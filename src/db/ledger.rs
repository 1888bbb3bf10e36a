//! The ledger: the table `flint_migrations`, which records the migrations that were applied.
//!
//! Existing databases hold this table, so its columns and the hash function must never change.

use std::collections::{BTreeMap, BTreeSet};

use super::error::{Problem, shown};
use crate::image::format::Migration;

pub(super) const TABLE: &str = "flint_migrations";
pub(super) const CREATE: &str =
    "CREATE TABLE IF NOT EXISTS flint_migrations (name TEXT PRIMARY KEY, hash TEXT NOT NULL)";
/// The advisory lock that guards the ledger on PostgreSQL: "flint" in ASCII.
pub(super) const LOCK: u64 = 0x66_6C69_6E74;
/// A migration that runs in steps has a row named `NAME#STEP` for each step, until it is finished.
const STEP_MARK: char = '#';

pub(super) fn hash(text: &str) -> String {
    blake3::hash(text.trim().as_bytes()).to_string()
}

/// A migration's file for this engine.
pub(crate) struct File<'a> {
    /// Has only letters, digits, `_` and `-`, so it needs no escaping in SQL.
    pub name: &'a str,
    pub hash: String,
    pub source: &'a Migration,
}

impl File<'_> {
    pub fn step_name(&self, number: usize) -> String {
        format!("{}{STEP_MARK}{number}", self.name)
    }

    /// The statements that record it as applied, and forget its steps.
    pub fn record(&self, table: &str) -> String {
        let (steps, length) = (format!("{}{STEP_MARK}", self.name), self.name.chars().count() + 1);
        let forget = format!("DELETE FROM {table} WHERE substr(name, 1, {length}) = '{steps}'");
        format!("{}; {forget}", record(table, self.name, &self.hash))
    }
}

/// The statement that records a name. It overwrites, because a migration that is a database dump
/// can insert ledger rows of its own, and one may have this name.
pub(super) fn record(table: &str, name: &str, hash: &str) -> String {
    let insert = format!("INSERT INTO {table} VALUES ('{name}', '{hash}')");
    format!("{insert} ON CONFLICT (name) DO UPDATE SET hash = excluded.hash")
}

pub(super) fn read(table: &str) -> String {
    format!("SELECT name, hash FROM {table}")
}

pub(super) fn rename(table: &str, old: &str, new: &str) -> String {
    format!("UPDATE {table} SET name = '{new}' WHERE name = '{}'", old.replace('\'', "''"))
}

/// Each name with its hash.
#[derive(Default)]
pub(crate) struct Ledger(pub BTreeMap<String, String>);

#[derive(Default)]
pub(crate) struct Standing<'f, 'a> {
    /// The files that have not been applied, in order.
    pub due: Vec<&'f File<'a>>,
    /// The old and the new name of each file that was renamed.
    pub renames: Vec<(String, &'a str)>,
}

impl Ledger {
    /// The name under which an unfinished migration's step is recorded.
    pub fn step(&self, number: usize, hash: &str) -> Option<&str> {
        let ending = format!("{STEP_MARK}{number}");
        let mut steps = self.0.iter().filter(|(name, _)| name.ends_with(&ending));
        steps.find(|(_, recorded)| *recorded == hash).map(|(name, _)| name.as_str())
    }

    /// Finds the files that are due, and fails if an applied one was edited. A file counts as
    /// renamed if the ledger has its hash under a name that no file has any more.
    pub fn compare<'f, 'a>(&self, files: &'f [File<'a>]) -> Result<Standing<'f, 'a>, Problem> {
        let present: BTreeSet<&str> = files.iter().map(|file| file.name).collect();
        let is_gone = |name: &str| !present.contains(name) && !name.contains(STEP_MARK);
        let mut gone: Vec<_> = self.0.iter().filter(|(name, _)| is_gone(name)).collect();
        let mut standing = Standing::default();
        for file in files {
            if let Some(hash) = self.0.get(file.name) {
                if *hash != file.hash {
                    return Err(Problem::Edited(shown(&file.source.file_name)));
                }
            } else if let Some(at) = gone.iter().position(|(_, hash)| **hash == file.hash) {
                standing.renames.push((gone.remove(at).0.clone(), file.name));
            } else {
                standing.due.push(file);
            }
        }
        Ok(standing)
    }
}
