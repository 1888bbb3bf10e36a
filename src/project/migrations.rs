//! Finds a project's migrations, and warns of files that look like migrations but will not run.

use super::discover::{Discovery, MIGRATION_ENDINGS, Reach};
use crate::compile::{CompileError, Disk, Inputs};
use crate::diagnostic::{Diagnostic, Location};
use crate::image::format::Migration;
use crate::image::migration::parse_file_name;

const FOLDER: &str = "migrations";
const NAMING: &str =
    "a migration is named NNN_name.sql, NNN_name.sqlite.sql or NNN_name.postgres.sql";

pub(super) fn read(
    disk: &Disk,
    discovery: &mut Discovery,
    inputs: &Inputs,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Vec<Migration>, CompileError> {
    let mut migrations = Vec::new();
    for path in discovery.search(disk, FOLDER, MIGRATION_ENDINGS, Reach::DirectlyInside)? {
        let file_name = path.rsplit('/').next().unwrap_or_default().to_owned();
        if parse_file_name(&file_name).is_none() {
            return Err(Diagnostic::error(NAMING, Location::new(path, None)).into());
        }
        let sql = inputs.load_source(&path).map_err(|error| error.at(&path))?.text.clone();
        // This is only a warning. A database may have recorded the migration already, and would
        // then refuse the corrected file as an edited migration.
        if let Some(line) = sql.lines().position(|line| line.contains('\0')) {
            let message = "this line holds a NUL character, so the migration cannot be applied";
            let hint = "part of the file may be UTF-16; save all of it as UTF-8";
            warnings.push(warning(message, hint, Location::new(path, Some(line as u32 + 1))));
        }
        migrations.push(Migration { file_name, sql });
    }
    warnings.extend(skipped(disk, discovery));
    Ok(migrations)
}

fn skipped(disk: &Disk, discovery: &mut Discovery) -> Vec<Diagnostic> {
    let entries = disk.root.join(FOLDER).read_dir().into_iter().flatten().flatten();
    let mut names: Vec<String> =
        entries.map(|it| it.file_name().to_string_lossy().into()).collect();
    names.sort();
    let warn = |name: &String| {
        let (path, lower) = (format!("{FOLDER}/{name}"), name.to_lowercase());
        let (message, hint) = if disk.root.join(&path).is_dir() {
            let inside = discovery.search(disk, &path, MIGRATION_ENDINGS, Reach::AnyDepth);
            (!inside.is_ok_and(|files| files.is_empty())).then_some(())?;
            (
                "the SQL in this folder is not applied",
                "move each migration to migrations/NNN_name.sql",
            )
        } else {
            let is_sql = lower.ends_with("sql") || lower.ends_with(".sql.txt");
            (is_sql && !name.ends_with(".sql")).then_some(("this file is not applied", NAMING))?
        };
        Some(warning(message, hint, Location::new(path, None)))
    };
    names.iter().filter(|name| !name.starts_with('.')).filter_map(warn).collect()
}

fn warning(message: &str, hint: &str, place: Location) -> Diagnostic {
    Diagnostic::error(message, place).with_hint(Some(hint.into())).into_warning()
}
