//! Runs a migration's statements, and records them in the ledger.

use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend::{self, CopyData};

use super::wire::Wire;
use crate::db::driver::Outcome;
use crate::db::ledger;
use crate::db::script::Statement;

/// Under a stricter isolation, we would not see what the last holder of the lock has recorded.
pub(super) const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";
const COPY_CHUNK_BYTES: usize = 64 << 10;

/// How much of what a migration has set is undone before the ledger is written.
#[derive(Clone, Copy)]
pub(super) enum Reset {
    /// Everything. This happens before the commit, since after it a pooler may give the session to
    /// another client.
    Session,
    /// Only the user, the role and the search path, and only until the commit.
    ForTheLedger,
}

impl Reset {
    fn sql(self) -> String {
        match self {
            // Releasing the session's advisory locks may release the migration lock too, so the
            // transaction takes that lock first.
            Reset::Session => format!(
                "RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL; CLOSE ALL; DISCARD TEMP; UNLISTEN *; \
                 SELECT pg_try_advisory_xact_lock({}), pg_advisory_unlock_all()",
                ledger::LOCK
            ),
            Reset::ForTheLedger => {
                "SET LOCAL SESSION AUTHORIZATION DEFAULT; SET LOCAL role TO DEFAULT; SET LOCAL search_path TO DEFAULT".into()
            }
        }
    }
}

/// The ledger's name, if it is on the search path. A migration may have changed the database's
/// search path to leave the ledger out. In that case a table of this name in any schema counts, if
/// there is only one.
pub(super) async fn find_ledger(wire: &mut Wire) -> Outcome<Option<String>> {
    let table = ledger::TABLE;
    let find = format!(
        "SELECT coalesce(to_regclass('{table}')::text, (
             SELECT min(oid::regclass::text) FROM pg_class WHERE relname = '{table}' HAVING count(*) = 1
             AND (SELECT source FROM pg_settings WHERE name = 'search_path') = 'database'))"
    );
    Ok(Some(wire.ask_for_value(&find).await?).filter(|name| !name.is_empty()))
}

/// Writes to the ledger, and commits. The ledger is made last, since a dump may bring one, or make
/// the schema that it belongs in.
pub(super) async fn record(
    wire: &mut Wire,
    reset: Reset,
    write: impl Fn(&str) -> String,
) -> Outcome<()> {
    wire.ask(&format!("SET CONSTRAINTS ALL IMMEDIATE; {}", reset.sql())).await?;
    let sql = match find_ledger(wire).await? {
        Some(table) => write(&table),
        None => format!("{}; {}", ledger::CREATE, write(ledger::TABLE)),
    };
    wire.ask(&sql).await?;
    wire.ask("COMMIT").await.map(drop)
}

pub(super) async fn run_all(wire: &mut Wire, statements: &[Statement<'_>]) -> Outcome<()> {
    for statement in statements {
        run(wire, statement).await.map_err(|problem| statement.blame(problem))?;
    }
    Ok(())
}

/// Uses the extended protocol, which takes only one statement at a time, so a `COMMIT` that our
/// splitter missed cannot run.
pub(super) async fn run(wire: &mut Wire, statement: &Statement<'_>) -> Outcome<()> {
    wire.command(statement.sql.text)?;
    if let Some(rows) = statement.rows {
        let started = loop {
            match wire.next().await {
                Ok(Message::ParseComplete | Message::BindComplete) => {}
                other => break other,
            }
        };
        if let Err(problem) = started {
            return wire.settle().await.and(Err(problem));
        }
        for chunk in rows.as_bytes().chunks(COPY_CHUNK_BYTES) {
            CopyData::new(chunk)?.write(&mut wire.output);
        }
        frontend::copy_done(&mut wire.output);
    }
    wire.settle().await
}
