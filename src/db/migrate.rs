//! Applies migrations: in order, each whole, and once.

use super::error::{Problem, shown};
use super::ledger::{self, File, Ledger};
use super::script::Script;
use crate::image::format::Migration;
use crate::image::migration::Engine;

/// An engine's connection for migrations. Their settings never reach another connection.
pub(crate) trait Migrator {
    /// Takes no lock. Where there is no ledger, it gives an empty one.
    fn read_ledger(&mut self) -> Result<Ledger, Problem>;

    /// Waits until no other process migrates.
    fn lock(&mut self, script: &Script<'_>) -> Result<(), Problem>;

    /// Runs a script under that lock, and records it.
    fn apply(
        &mut self,
        script: &Script<'_>,
        file: &File<'_>,
        ledger: &Ledger,
    ) -> Result<(), Problem>;

    /// Commits, and lets the next process in.
    fn unlock(&mut self) -> Result<(), Problem>;

    /// Renames a row of the ledger, if that is allowed and takes no waiting.
    fn try_renaming(&mut self, old: &str, new: &str);
}

pub(super) fn apply(
    migrator: &mut dyn Migrator,
    engine: Engine,
    migrations: &[Migration],
) -> Result<(), Problem> {
    let chosen = engine.choose(migrations).into_iter();
    let files: Vec<File<'_>> = chosen
        .map(|(name, source)| File { name, hash: ledger::hash(&source.sql), source })
        .collect();
    if files.is_empty() {
        return Ok(());
    }
    let standing = migrator.read_ledger()?.compare(&files)?;
    // Recording a renamed file's new name lets us notice a later edit of it. The server can start
    // without that, so a failure is ignored.
    standing.renames.iter().for_each(|(old, new)| migrator.try_renaming(old, new));
    for file in standing.due {
        apply_one(migrator, engine, file, &files).map_err(|problem| match problem {
            Problem::Edited(_) => problem,
            _ => Problem::Migration(shown(&file.source.file_name), problem.into()),
        })?;
    }
    Ok(())
}

fn apply_one(
    migrator: &mut dyn Migrator,
    engine: Engine,
    file: &File<'_>,
    files: &[File<'_>],
) -> Result<(), Problem> {
    let script = Script::parse(&file.source.sql, engine)?;
    // An editor saves a new file before any SQL is written in it.
    if script.statements.is_empty() {
        return Ok(());
    }
    migrator.lock(&script)?;
    // Another server may have applied it while we waited.
    let ledger = migrator.read_ledger()?;
    if ledger.compare(files)?.due.iter().any(|due| due.name == file.name) {
        migrator.apply(&script, file, &ledger)?;
    }
    migrator.unlock()
}
