//! Migrations on PostgreSQL.
//!
//! A migration is one transaction, unless it has a statement that cannot be in one, such as
//! `CREATE INDEX CONCURRENTLY`. Then it runs in steps, and the ledger records each, so that a start
//! after a failure goes on where the last one stopped.

use std::sync::Arc;
use std::time::Duration;

use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend::{self, CopyData};

use super::connect::connect;
use super::pool::{Lease, Pool};
use super::wire::{Status, Wire};
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::ledger::{self, File, Ledger};
use crate::db::migrate::Migrator;
use crate::db::script::{Script, Statement};
use crate::db::sql::Sql;
use crate::reactor::Reactor;
use crate::vm::block_on;

/// The advisory lock that migrations take: "flint" in ASCII.
const LOCK: u64 = 0x66_6C69_6E74;
/// The lock is asked for again and again. A session that waited inside the server would hold a
/// snapshot, and an index that is built concurrently waits for those to end.
const LOCK_INTERVAL: Duration = Duration::from_millis(25);
/// Under a stricter isolation, we would not see what the last holder of the lock has recorded.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";
/// Before the commit, since behind a pooler the session is somebody else's after it.
const RESET: &str =
    "RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL; CLOSE ALL; DISCARD TEMP; UNLISTEN *";
const COPY_CHUNK_BYTES: usize = 64 << 10;

/// How the lock is held.
enum Hold {
    /// By the transaction that the migration runs in.
    Transaction,
    Session,
    /// Behind a pooler a session is not ours, so a second connection keeps a transaction open.
    Aside(Box<Wire>),
}

pub(super) struct Migrating {
    pool: Arc<Pool>,
    reactor: Reactor,
    lease: Lease,
    hold: Option<Hold>,
    has_locked: bool,
}

impl Migrating {
    pub fn new(pool: Arc<Pool>) -> Outcome<Migrating> {
        let mut lease = block_on(pool.clone().lease(None))?;
        lease.wire.max_message = usize::MAX;
        Ok(Migrating { pool, reactor: lease.reactor, lease, hold: None, has_locked: false })
    }

    fn wait_for<T>(reactor: Reactor, work: impl Future<Output = Outcome<T>>) -> Outcome<T> {
        block_on(reactor.until(None, work)).unwrap_or(Err(Problem::Late))
    }
}

/// A session that has migrated may hold anything, so it does not go back to the pool.
impl Drop for Migrating {
    fn drop(&mut self) {
        self.lease.wire.is_broken |= self.has_locked;
    }
}

impl Migrator for Migrating {
    fn read_ledger(&mut self) -> Outcome<Ledger> {
        let wire = &mut self.lease.wire;
        Self::wait_for(self.reactor, async {
            let rows =
                if has_ledger(wire).await? { wire.ask(ledger::READ).await? } else { Vec::new() };
            let pair = |row| <[String; 2]>::try_from(row).ok().map(Into::into);
            Ok(Ledger(rows.into_iter().filter_map(pair).collect()))
        })
    }

    fn lock(&mut self, script: &Script<'_>) -> Outcome<()> {
        self.has_locked = true;
        let (is_pooled, wire) = (self.lease.backend.is_pooled, &mut self.lease.wire);
        self.hold = Some(Self::wait_for(self.reactor, async {
            if !is_stepwise(script) {
                begin_with_lock(wire).await?;
                Ok(Hold::Transaction)
            } else if is_pooled {
                let (mut aside, _) = connect(&self.pool.config).await?;
                begin_with_lock(&mut aside).await?;
                aside.ask("SET LOCAL idle_in_transaction_session_timeout = 0").await?;
                Ok(Hold::Aside(aside.into()))
            } else {
                while wire.ask_for_value(&format!("SELECT pg_try_advisory_lock({LOCK})")).await?
                    != "t"
                {
                    tokio::time::sleep(LOCK_INTERVAL).await;
                }
                Ok(Hold::Session)
            }
        })?);
        Ok(())
    }

    fn apply(&mut self, script: &Script<'_>, file: &File<'_>, ledger: &Ledger) -> Outcome<()> {
        let (is_pooled, wire) = (self.lease.backend.is_pooled, &mut self.lease.wire);
        Self::wait_for(self.reactor, async {
            if is_stepwise(script) {
                run_steps(wire, script, file, ledger, is_pooled).await?;
                wire.ask(BEGIN).await?;
            } else {
                run_all(wire, &script.statements).await?;
            }
            reset_and_record(wire, &file.record()).await?;
            wire.ask("COMMIT").await.map(drop)
        })
    }

    fn unlock(&mut self) -> Outcome<()> {
        let (hold, wire) = (self.hold.take(), &mut self.lease.wire);
        Self::wait_for(self.reactor, async {
            match hold {
                Some(Hold::Session) => wire.ask("SELECT pg_advisory_unlock_all()").await.map(drop),
                Some(Hold::Aside(mut aside)) => aside.ask("COMMIT").await.map(drop),
                _ if wire.status != Status::Idle => wire.ask("COMMIT").await.map(drop),
                Some(Hold::Transaction) | None => Ok(()),
            }
        })
    }

    fn try_writing(&mut self, sql: &str) {
        // The two are one transaction.
        let sql = format!("SELECT set_config('lock_timeout', '100ms', true); {sql}");
        let _ = Self::wait_for(self.reactor, self.lease.wire.ask(&sql));
    }
}

/// Anywhere on the search path.
async fn has_ledger(wire: &mut Wire) -> Outcome<bool> {
    Ok(!wire.ask_for_value(&format!("SELECT to_regclass('{}')", ledger::TABLE)).await?.is_empty())
}

async fn begin_with_lock(wire: &mut Wire) -> Outcome<()> {
    loop {
        wire.ask(BEGIN).await?;
        if wire.ask_for_value(&format!("SELECT pg_try_advisory_xact_lock({LOCK})")).await? == "t" {
            return Ok(());
        }
        wire.ask("ROLLBACK").await?;
        tokio::time::sleep(LOCK_INTERVAL).await;
    }
}

/// The ledger is made last. A dump may bring one, or make the schema that it belongs in.
async fn reset_and_record(wire: &mut Wire, record: &str) -> Outcome<()> {
    wire.ask(&format!("SET CONSTRAINTS ALL IMMEDIATE; {RESET}")).await?;
    if !has_ledger(wire).await? {
        wire.ask(ledger::CREATE).await?;
    }
    wire.ask(record).await.map(drop)
}

async fn run_all(wire: &mut Wire, statements: &[Statement<'_>]) -> Outcome<()> {
    for statement in statements {
        run(wire, statement).await.map_err(|problem| statement.blame(problem))?;
    }
    Ok(())
}

/// In this protocol the server takes one statement at a time, so no `COMMIT` can hide in it.
async fn run(wire: &mut Wire, statement: &Statement<'_>) -> Outcome<()> {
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

fn is_stepwise(script: &Script<'_>) -> bool {
    script.is_stepwise || script.statements.iter().any(|statement| stands_alone(statement.sql))
}

/// Whether the server refuses it inside a transaction.
fn stands_alone(sql: Sql<'_>) -> bool {
    sql.starts_with(&["vacuum"])
        || sql.starts_with(&["create", "drop", "reindex", "alter"])
            && sql.code().any(|token| token.is("concurrently"))
}

fn is_setting(sql: Sql<'_>) -> bool {
    let sets_config =
        sql.starts_with(&["select"]) && sql.code().take(4).any(|it| it.is("set_config"));
    sets_config
        || sql.starts_with(&["set", "reset"]) && !sql.code().take(2).any(|it| it.is("constraints"))
}

async fn run_steps(
    wire: &mut Wire,
    script: &Script<'_>,
    file: &File<'_>,
    ledger: &Ledger,
    is_pooled: bool,
) -> Outcome<()> {
    let are_one_step = |first: &Statement<'_>, second: &Statement<'_>| {
        !(script.is_stepwise || stands_alone(first.sql) || stands_alone(second.sql))
    };
    // Each step ends with a reset, so the next makes the settings before it again.
    let mut settings = Vec::new();
    for (number, step) in (1..).zip(script.statements.chunk_by(are_one_step)) {
        let texts = step.iter().flat_map(|it| [it.sql.text, it.rows.unwrap_or_default(), "\n"]);
        let (name, hash) = (file.step_name(number), ledger::hash(&texts.collect::<String>()));
        match ledger.0.get(&name) {
            _ if step.iter().all(|statement| is_setting(statement.sql)) => {}
            Some(recorded) if *recorded == hash => {}
            Some(_) => return Err(step[0].blame(Problem::StepEdited)),
            None => {
                if stands_alone(step[0].sql) {
                    run_all(wire, if is_pooled { &[] } else { &settings }).await?;
                    run_alone(wire, &step[0]).await.map_err(|problem| step[0].blame(problem))?;
                    wire.ask(BEGIN).await?;
                } else {
                    wire.ask(BEGIN).await?;
                    run_all(wire, &[&settings, step].concat()).await?;
                }
                reset_and_record(wire, &ledger::record(&name, &hash)).await?;
                wire.ask("COMMIT").await?;
            }
        }
        settings.extend(step.iter().filter(|statement| is_setting(statement.sql)));
    }
    Ok(())
}

/// An index whose build fails stays behind, invalid. `IF NOT EXISTS` would then take it for done.
async fn run_alone(wire: &mut Wire, statement: &Statement<'_>) -> Outcome<()> {
    let Some((index, table)) = index_and_table(statement.sql) else {
        return run(wire, statement).await;
    };
    let literal = |text: &str| format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"));
    let invalid = format!(
        "SELECT indexrelid::regclass FROM pg_index JOIN pg_class ON oid = indexrelid \
         WHERE NOT indisvalid AND indrelid = to_regclass({})",
        literal(&table)
    );
    if let Some(index) = index {
        let same = format!("{invalid} AND relname = (parse_ident({}))[1]::name", literal(index));
        drop_indexes(wire, &same, &[]).await?;
    }
    let before = wire.ask(&invalid).await?.concat();
    let outcome = run(wire, statement).await;
    if outcome.is_err() {
        let _ = drop_indexes(wire, &invalid, &before).await;
    }
    outcome
}

async fn drop_indexes(wire: &mut Wire, query: &str, spared: &[String]) -> Outcome<()> {
    for index in wire.ask(query).await?.concat().iter().filter(|index| !spared.contains(index)) {
        wire.ask(&format!("DROP INDEX CONCURRENTLY {index}")).await?;
    }
    Ok(())
}

/// Of `CREATE … INDEX CONCURRENTLY [IF NOT EXISTS] [name] ON [ONLY] table …`, as they are written.
fn index_and_table(sql: Sql<'_>) -> Option<(Option<&str>, String)> {
    let mut code = sql.code().skip_while(|token| !token.is("concurrently")).skip(1);
    let index = code.by_ref().take_while(|token| !token.is("on")).last();
    let table = code.skip_while(|it| it.is("only")).take_while(|it| !it.is_one_of(&["(", "using"]));
    sql.starts_with(&["create"])
        .then(|| (index.map(|it| it.text), table.map(|it| it.text).collect()))
}
