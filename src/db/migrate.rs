//! Applies migrations: in order, each in a transaction, and once.
//!
//! The table `flint_migrations` is stored data. Its shape and its hash never change.

use super::Problem;
use super::connection::{Connection, past_comments};
use super::error::shown;
use crate::image::format::Migration;

const CREATE: &str =
    "CREATE TABLE IF NOT EXISTS flint_migrations (name TEXT PRIMARY KEY, hash TEXT NOT NULL)";

/// `files` has each migration's name, which is free of quotes, and the file for this engine.
pub(crate) fn apply(
    connection: &mut dyn Connection,
    files: &[(&str, &Migration)],
) -> Result<(), Problem> {
    for (name, file) in files {
        apply_one(connection, name, file).map_err(|problem| match problem {
            Problem::Edited(_) => problem,
            _ => Problem::Migration(shown(&file.file_name), problem.into()),
        })?;
    }
    Ok(())
}

fn apply_one(connection: &mut dyn Connection, name: &str, file: &Migration) -> Result<(), Problem> {
    let hash = blake3::hash(file.sql.trim().as_bytes()).to_string();
    connection.begin_migration()?;
    connection.run_script(CREATE)?;
    let applied = connection
        .read_text(&format!("SELECT hash FROM flint_migrations WHERE name = '{name}'"))?;
    if applied.as_ref().is_some_and(|applied| *applied != hash) {
        return Err(Problem::Edited(shown(&file.file_name)));
    }
    // An editor saves a new file before any SQL is written in it.
    let is_due = applied.is_none() && !past_comments(&file.sql).is_empty();
    if is_due {
        connection
            .run_script(&format!("INSERT INTO flint_migrations VALUES ('{name}', '{hash}')"))?;
        connection.run_script(&file.sql)?;
    }
    connection.end_migration(is_due)
}
