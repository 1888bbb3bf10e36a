//! Migrations on PostgreSQL, and the lock that they take turns with.

use std::sync::Arc;
use std::time::Duration;

use super::connect::connect;
use super::pool::{Lease, Pool};
use super::scripts::{BEGIN, Reset, find_ledger, record, run_all};
use super::steps::{is_stepwise, run_steps};
use super::wire::{Status, Wire};
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::ledger::{self, File, LOCK, Ledger};
use crate::db::migrate::Migrator;
use crate::db::script::Script;
use crate::net::reactor::Reactor;
use crate::vm::block_on;

/// How often the lock is polled. Waiting for it inside the server would hold a snapshot, and the
/// lock's holder may be in `CREATE INDEX CONCURRENTLY`, which waits for all snapshots to end.
const LOCK_INTERVAL: Duration = Duration::from_millis(25);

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

/// A migration can leave any setting or lock in its session, so the connection is not reused.
impl Drop for Migrating {
    fn drop(&mut self) {
        self.lease.wire.is_broken |= self.has_locked;
    }
}

impl Migrator for Migrating {
    fn read_ledger(&mut self) -> Outcome<Ledger> {
        let wire = &mut self.lease.wire;
        Self::wait_for(self.reactor, async {
            let Some(table) = find_ledger(wire).await? else { return Ok(Ledger::default()) };
            let rows = wire.ask(&ledger::read(&table)).await?;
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
            if script.statements.iter().any(|it| it.sql.starts_with(&["prepare"])) {
                wire.ask("DEALLOCATE ALL").await?;
            }
            record(wire, Reset::Session, |table| file.record(table)).await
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

    fn try_renaming(&mut self, old: &str, new: &str) {
        let wire = &mut self.lease.wire;
        let _ = Self::wait_for(self.reactor, async {
            let rename = ledger::rename(&find_ledger(wire).await?.unwrap_or_default(), old, new);
            // Statements in one query share a transaction, so the timeout applies to just this
            // rename.
            wire.ask(&format!("SELECT set_config('lock_timeout', '100ms', true); {rename}")).await
        });
    }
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
