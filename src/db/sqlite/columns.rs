//! Caches the columns of statements, since asking SQLite for them costs as much as reading a row.

use hashbrown::HashMap;
use rusqlite::{Statement, StatementStatus};

use crate::db::rows::Shape;

pub(super) const CACHED_STATEMENTS: usize = 128;

pub(super) struct Columns {
    pub shape: Shape,
    /// Which were declared as booleans. They read as they would on PostgreSQL.
    pub booleans: Vec<bool>,
    /// How often SQLite had compiled the statement anew, as it does when the schema changes.
    recompilations: i32,
}

#[derive(Default)]
pub(super) struct KnownColumns(HashMap<Box<str>, Columns>);

impl KnownColumns {
    /// Must be called before each statement runs. A statement that has never run was just compiled,
    /// perhaps for a newer schema, so the columns that are cached for its text are dropped.
    pub fn notice(&mut self, sql: &str, statement: &Statement<'_>) {
        if statement.get_status(StatementStatus::Run) == 0 {
            self.0.remove(sql);
        }
    }

    /// The statement must have taken its first step.
    pub fn of(&mut self, sql: &str, statement: &Statement<'_>) -> &Columns {
        let recompilations = statement.get_status(StatementStatus::RePrepare);
        if self.0.get(sql).is_none_or(|it| it.recompilations != recompilations) {
            if self.0.len() == 2 * CACHED_STATEMENTS {
                self.0.clear();
            }
            let is_boolean =
                |kind: &str| ["boolean", "bool"].iter().any(|it| it.eq_ignore_ascii_case(kind));
            let booleans =
                statement.columns().map(|it| it.decl_type().is_some_and(is_boolean)).collect();
            let shape = Shape::new(statement.column_names());
            self.0.insert(sql.into(), Columns { shape, booleans, recompilations });
        }
        &self.0[sql]
    }
}
