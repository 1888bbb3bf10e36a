//! Statements tried out on an empty database. They are prepared, and never run.

use super::error::Problem;
use super::query::check_text;
use super::sql::Sql;
use super::sqlite::Empty;
use crate::image::Image;
use crate::image::migration::{Engine, parse_file_name};

/// What a program's own statement starts with if it changes the schema.
const DEFINES: &[&str] = &["create", "alter", "attach"];

pub(crate) struct DryRun {
    /// Nothing for a project that is written for PostgreSQL.
    database: Option<Empty>,
    /// Whether the migrations make all the tables that there will be.
    has_whole_schema: bool,
}

impl DryRun {
    /// `engine` is the one that the manifest names.
    pub fn new(image: &Image, engine: Option<Engine>) -> DryRun {
        let files = &image.project().migrations;
        let chosen = Engine::Sqlite.choose(files);
        let mut names = files.iter().filter_map(|file| parse_file_name(&file.file_name));
        let is_for_sqlite = engine != Some(Engine::Postgres)
            && names.all(|(name, _)| chosen.iter().any(|(other, _)| *other == name));
        let mut texts = image
            .modules()
            .iter()
            .flat_map(|module| (0..module.strings.len()).filter_map(|at| module.string(at)));
        let has_whole_schema = !files.is_empty() && !texts.any(defines);
        // Migrations that fail on SQLite are taken to be written for PostgreSQL.
        let applied = chosen.iter().map(|(_, file)| file.sql.as_str());
        let database = is_for_sqlite.then(|| Empty::with(applied).ok()).flatten();
        DryRun { database, has_whole_schema }
    }

    /// Gives the names of its columns, as far as they can be known.
    pub fn prepare(&self, text: &str, values: usize) -> Result<Vec<String>, Problem> {
        let engine = if self.database.is_some() { Engine::Sqlite } else { Engine::Postgres };
        let sql = Sql { text, engine };
        check_text(sql, true)?;
        // A pragma takes effect as it is prepared.
        match self
            .database
            .as_ref()
            .filter(|_| !sql.starts_with(&["pragma"]))
            .map(|it| it.prepare(text, values))
        {
            Some(Err(Problem::Refused(refusal)))
                if !self.has_whole_schema && !is_malformed(&refusal.message) => {}
            Some(outcome) => return outcome,
            None => {}
        }
        let wanted = sql.parameter_count();
        // In `CREATE FUNCTION`, a `$1` may be the function's parameter and not the statement's.
        let fits = wanted == values || defines(text) || sql.code().any(|token| token.is("?"));
        if fits { Ok(Vec::new()) } else { Err(Problem::ValueCount { wanted, found: values }) }
    }
}

/// Whether a string is SQL that changes the schema, and not a sentence such as "Create account".
fn defines(text: &str) -> bool {
    const WHAT: &[&str] =
        &["table", "view", "index", "trigger", "function", "procedure", "database", "as"];
    let sql = Sql { text, engine: Engine::Sqlite };
    sql.starts_with(DEFINES) && sql.code().take(5).any(|token| token.is_one_of(WHAT))
}

/// Whether SQLite would refuse the statement whatever tables there are. These errors have the same
/// code as a missing table, so only the message tells them apart.
fn is_malformed(message: &str) -> bool {
    [
        "syntax error",
        "unrecognized token",
        "incomplete input",
        "no such function",
        "Multiple statements",
    ]
    .iter()
    .any(|it| message.contains(it))
}
