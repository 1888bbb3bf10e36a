//! Migrations on SQLite.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::connection::{Connection, Deadlines};
use super::pool::{Lease, Pool};
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::ledger::{self, File, Ledger};
use crate::db::migrate::Migrator;
use crate::db::script::Script;
use crate::diagnostic::quote;

pub(super) struct Migrating {
    pool: Arc<Pool>,
    reader: Lease,
    /// Each migration has a connection of its own, so that its pragmas and temporary tables end
    /// with it.
    writer: Option<Box<Connection>>,
}

impl Migrating {
    pub fn new(pool: Arc<Pool>) -> Outcome<Migrating> {
        Ok(Migrating { reader: pool.lease(None)?, pool, writer: None })
    }

    fn connection(&self) -> &rusqlite::Connection {
        let connection = self.writer.as_deref().unwrap_or(&self.reader);
        connection.set_deadlines(Deadlines::default());
        &connection.inner
    }
}

impl Migrator for Migrating {
    fn read_ledger(&mut self) -> Outcome<Ledger> {
        let connection = self.connection();
        if !connection
            .prepare("SELECT 1 FROM sqlite_schema WHERE name = ?")?
            .exists([ledger::TABLE])?
        {
            return Ok(Ledger::default());
        }
        let mut read = connection.prepare(&ledger::read(ledger::TABLE))?;
        let rows = read.query_map([], |row| row.try_into())?;
        Ok(Ledger(rows.collect::<Result<_, _>>()?))
    }

    /// In SQLite, a column is changed by copying its table and dropping the old one. With foreign
    /// keys on, the drop would delete the rows that refer to the table. They cannot be turned off
    /// inside a transaction, so that is done first.
    fn lock(&mut self, _: &Script<'_>) -> Outcome<()> {
        let writer = self.writer.insert(Connection::open(&self.pool.location, None)?);
        writer.inner.execute_batch("PRAGMA foreign_keys = OFF")?;
        writer.begin(None)
    }

    fn apply(&mut self, script: &Script<'_>, file: &File<'_>, _: &Ledger) -> Outcome<()> {
        let connection = self.connection();
        let mut excused: BTreeMap<String, usize> = BTreeMap::new();
        for (_, key) in orphans(connection)? {
            *excused.entry(key).or_default() += 1;
        }
        for statement in &script.statements {
            run_whole(connection, statement.sql.text)
                .map_err(|error| statement.blame(error.into()))?;
        }
        for (table, key) in orphans(connection)? {
            let left = excused.entry(key).or_default();
            *left = left.checked_sub(1).ok_or_else(|| Problem::Orphans(quote(&table)))?;
        }
        Ok(connection.execute_batch(&format!(
            "{}; {}",
            ledger::CREATE,
            file.record(ledger::TABLE)
        ))?)
    }

    fn unlock(&mut self) -> Outcome<()> {
        self.writer.take().map_or(Ok(()), |writer| writer.steer("COMMIT", None))
    }

    fn try_renaming(&mut self, old: &str, new: &str) {
        let _ = self.reader.steer(&ledger::rename(ledger::TABLE, old, new), Some(Instant::now()));
    }
}

fn run_whole(connection: &rusqlite::Connection, sql: &str) -> rusqlite::Result<()> {
    let mut statement = connection.prepare(sql)?;
    let mut rows = statement.raw_query();
    while rows.next()?.is_some() {}
    Ok(())
}

/// Each row whose foreign key leads nowhere: its table, and the value of that key. A migration
/// fails only for orphans that it makes, and the value identifies an older orphan even after its
/// table was renamed or copied.
fn orphans(connection: &rusqlite::Connection) -> Outcome<Vec<(String, String)>> {
    let mut tables = connection.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'")?;
    let mut found = Vec::new();
    for table in tables.query_map([], |row| row.get::<_, String>(0))? {
        let table = table?;
        let mut check = connection.prepare_cached("SELECT 1 FROM pragma_foreign_key_check(?)")?;
        // The check fails if a foreign key's definition is wrong. That too may be older than the
        // migration, so the error is listed like an orphan.
        match check.exists([&table]) {
            Ok(false) => continue,
            Ok(true) => {}
            Err(error) => found.push((table.clone(), error.to_string())),
        }
        found.extend(orphan_keys(connection, &table)?.into_iter().map(|key| (table.clone(), key)));
    }
    Ok(found)
}

/// The key values of a table's orphans. SQLite's own check gives only rowids, and gives up on a
/// table at its first malformed foreign key.
fn orphan_keys(connection: &rusqlite::Connection, table: &str) -> rusqlite::Result<Vec<String>> {
    /// Two queries for each foreign key: for its values, and for its rows in the parent.
    const QUERIES: &str = r#"
        SELECT format('SELECT hex(%s) FROM "%w" AS child WHERE %s', group_concat(own, ' || '','' || '), ?1,
                      group_concat(own || ' IS NOT NULL', ' AND ')),
               format('SELECT 1 FROM "%w" AS parent WHERE %s', "table",
                      group_concat(format('parent."%w" = +%s', target, own), ' AND '))
        FROM (SELECT id, "table", format('child."%w"', "from") AS own,
                     coalesce("to", (SELECT name FROM pragma_table_info("table") WHERE pk = seq + 1)) AS target
              FROM pragma_foreign_key_list(?1))
        GROUP BY id"#;
    let mut keys = Vec::new();
    for queries in connection.prepare_cached(QUERIES)?.query_map([table], |row| row.try_into())? {
        let (values, parents): (String, String) = queries?;
        // Where the parent or its column is missing, every row is an orphan.
        let orphans = connection.prepare(&format!("{values} AND NOT EXISTS ({parents})"));
        for key in
            orphans.or_else(|_| connection.prepare(&values))?.query_map([], |row| row.get(0))?
        {
            keys.push(key?);
        }
    }
    Ok(keys)
}
