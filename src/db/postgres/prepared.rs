//! Prepared statements, and what keeps them from going stale.
//!
//! When a table changes, the server plans a prepared statement anew. But it keeps the types that it
//! once inferred for the parameters, and it fails if the columns differ. So prepared statements are
//! used only outside a transaction, where a failure can be retried. A write is prepared only if we
//! give all its types. A read with inferred types is also parsed afresh in the same trip, to check
//! that the server still infers the same ones.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use postgres_protocol::Oid;

use super::answer::{self, Description};
use super::parameters::{Parameter, Risk};
use super::session::{Prepared, Session};
use super::types::INFERRED;
use super::wire::Status;
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::query::{Found, Query, Wanted};

const MAX_PREPARED: usize = 256;
/// If a statement's last row was smaller than this, its next is assumed to fit in memory.
const SMALL_ROW_BYTES: usize = 4 << 10;

/// Whether a prepared statement is out of date: our own check failed, or the server says "cached
/// plan must not change result type" or does not know the name.
pub(super) fn is_stale(problem: &Problem) -> bool {
    matches!(problem, Problem::Stale) || problem.has_code(&["0A000", "26000"])
}

fn usual_parameters(query: &Query) -> Vec<Parameter<'_>> {
    query.values.iter().map(Parameter::usual).collect()
}

impl Session {
    /// Gives nothing for a statement that has to be parsed each time.
    pub async fn prepare(&mut self, query: &Query) -> Outcome<Option<Arc<Prepared>>> {
        let types = || query.values.iter().map(|value| Parameter::usual(value).oid);
        let is_unsure = query.values.iter().any(|value| Risk::of(value) == Risk::Change);
        if self.backend.is_pooled || !self.has_usual_output() || is_unsure {
            return Ok(None);
        }
        match self.prepared.get(&*query.text) {
            Some(known) => {
                Ok(Some(known.clone()).filter(|it| types().eq(it.given.iter().copied())))
            }
            None if self.prepared.len() == MAX_PREPARED => Ok(None),
            None if types().any(|oid| oid == INFERRED) && !query.sql().only_reads() => Ok(None),
            None => Box::pin(self.prepare_anew(query, types().collect())).await.map(Some),
        }
    }

    async fn prepare_anew(&mut self, query: &Query, given: Vec<Oid>) -> Outcome<Arc<Prepared>> {
        // The name is random so that, behind a pooler that we failed to detect, it cannot be that
        // of another client's statement.
        let name = format!("flint_{:016x}", rand::random::<u64>());
        self.wire.parse(&name, &query.text, given.iter().copied())?;
        self.wire.describe(&name)?;
        let described = async {
            let description = Description::read(&mut self.wire).await?;
            let columns = description.columns(&self.catalog, &mut self.wire).await?;
            Ok((description.parameters, columns))
        };
        let described = described.await;
        let (inferred, columns) = self.conclude(described).await?;
        let prepared =
            Arc::new(Prepared { name, given, inferred, columns, gives_safe_rows: false.into() });
        self.prepared.insert(query.text.as_str().into(), prepared.clone());
        Ok(prepared)
    }

    pub fn forget(&mut self, query: &Query) -> Outcome<()> {
        self.prepared.remove(&*query.text).map_or(Ok(()), |stale| self.wire.close(&stale.name))
    }

    /// With `checks`, the server is first asked whether its types still hold.
    fn send(&mut self, query: &Query, prepared: Option<&Prepared>, checks: bool) -> Outcome<()> {
        let parameters = usual_parameters(query);
        if checks || prepared.is_none() {
            self.wire.parse("", &query.text, parameters.iter().map(|it| it.oid))?;
            self.wire.describe("")?;
        }
        self.wire.execute(prepared.map_or("", |it| &it.name), &parameters)
    }

    async fn receive(
        &mut self,
        query: &Query,
        prepared: Option<&Prepared>,
        checks: bool,
    ) -> Outcome<Found> {
        let Some(prepared) = prepared else {
            // A type cannot be looked up in the middle of a batch.
            let columns = Description::read(&mut self.wire).await?.known_columns(&self.catalog);
            return answer::read(&mut self.wire, query, &columns.ok_or(Problem::Stale)?).await;
        };
        if checks && Description::read(&mut self.wire).await?.parameters != prepared.inferred {
            return Err(Problem::Stale);
        }
        answer::read(&mut self.wire, query, &prepared.columns).await
    }

    pub async fn run_prepared(&mut self, query: &Query, prepared: &Prepared) -> Outcome<Found> {
        let checks = prepared.given.contains(&INFERRED);
        self.send(query, Some(prepared), checks)?;
        if query.wanted == Wanted::First && prepared.gives_safe_rows.load(Relaxed) {
            self.wire.sync();
        }
        let may_have_written = self.sync_if_safe(query);
        let found = self.receive(query, Some(prepared), checks).await;
        let is_small = |found: &Found| (1..SMALL_ROW_BYTES).contains(&found.bytes);
        let is_safe = found.as_ref().is_ok_and(is_small) && prepared.columns.are_always_readable();
        prepared.gives_safe_rows.store(is_safe, Relaxed);
        self.conclude(found).await.map(|found| Found { may_have_written, ..found })
    }

    /// Runs reads in one trip and one transaction. It gives all their results, or none.
    pub async fn read_together(&mut self, queries: &[Query]) -> Outcome<Vec<Found>> {
        self.wire.max_message = queries.iter().map(answer::wire_limit).min().unwrap_or(0);
        if !self.has_usual_output() {
            return Err(Problem::Stale);
        }
        let mut plans: Vec<(Option<Arc<Prepared>>, bool)> = Vec::with_capacity(queries.len());
        for query in queries {
            let prepared = self.prepare(query).await?;
            // A statement's tables stay locked until the commit, so only its first use in the batch
            // needs the check.
            let checks = prepared.as_ref().is_some_and(|own| {
                let is_same = |other: &Arc<Prepared>| Arc::ptr_eq(own, other);
                own.given.contains(&INFERRED) && !plans.iter().flat_map(|it| &it.0).any(is_same)
            });
            plans.push((prepared, checks));
        }
        self.wire.command("BEGIN READ ONLY")?;
        for (query, (prepared, checks)) in queries.iter().zip(&plans) {
            self.send(query, prepared.as_deref(), *checks)?;
        }
        self.wire.command("COMMIT")?;
        self.wire.sync();
        let found = async {
            self.wire.rows().await?;
            let mut found = Vec::with_capacity(queries.len());
            for (query, (prepared, checks)) in queries.iter().zip(&plans) {
                found.push(self.receive(query, prepared.as_deref(), *checks).await?);
            }
            Ok(found)
        };
        let found = found.await;
        let found = self.conclude(found).await;
        if found.as_ref().is_err_and(is_stale) {
            if self.wire.status != Status::Idle {
                self.wire.ask("ROLLBACK").await?;
            }
            queries.iter().try_for_each(|query| self.forget(query))?;
            self.wire.settle().await?;
        }
        found
    }
}
