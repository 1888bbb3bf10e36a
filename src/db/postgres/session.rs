//! Runs a statement on one connection.
//!
//! A prepared statement keeps the types that the server inferred for its parameters, and fails once
//! its columns change. So one is prepared only if we name every type ourselves, and used only outside
//! a transaction, where it can be tried again. Every other is parsed each time that it runs.

use std::sync::Arc;
use std::time::Instant;

use hashbrown::HashMap;
use postgres_protocol::Oid;

use super::answer::{self, Columns, Description};
use super::connect::Backend;
use super::parameters::{Parameter, Risk};
use super::types::{Catalog, INFERRED, Scalar};
use super::wire::{Status, Wire};
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::query::{Found, Query, Wanted};
use crate::reactor::Reactor;

const MAX_PREPARED: usize = 256;
/// Statements that can be prepared. None of them can commit a part of its work.
const PLANNED: &[&str] =
    &["select", "insert", "update", "delete", "with", "values", "merge", "table"];
/// "Cached plan must not change result type", and a name that the server has forgotten.
const STALE: &[&str] = &["0A000", "26000"];
/// A parameter's type cannot be inferred, or no operator, cast or column takes it.
const MISTYPED: &[&str] = &["42P18", "42P08", "42725", "42883", "42804", "42846", "42809", "22P02"];

pub(super) struct Prepared {
    pub name: String,
    types: Vec<Oid>,
    pub columns: Columns,
}

pub(super) struct Session {
    pub wire: Wire,
    pub backend: Backend,
    /// The runtime that watches its socket.
    pub reactor: Reactor,
    pub last_used: Instant,
    catalog: Arc<Catalog>,
    prepared: HashMap<Box<str>, Arc<Prepared>>,
}

impl Session {
    pub fn new(
        (wire, backend): (Wire, Backend),
        reactor: Reactor,
        catalog: Arc<Catalog>,
    ) -> Session {
        Session {
            wire,
            backend,
            reactor,
            last_used: Instant::now(),
            catalog,
            prepared: HashMap::new(),
        }
    }

    /// Must be called within that reactor.
    pub fn move_to(&mut self, reactor: Reactor) -> Outcome<()> {
        if self.reactor != reactor {
            self.wire.transport.change_runtime()?;
            self.reactor = reactor;
        }
        Ok(())
    }

    pub async fn run(&mut self, query: &Query) -> Outcome<Found> {
        self.wire.max_message = answer::wire_limit(query);
        let outcome = match self.wire.status {
            Status::Idle => self.run_alone(query).await,
            _ if query.is_tried => Box::pin(self.run_after_savepoint(query)).await,
            _ => Box::pin(self.run_unprepared(query, Risk::Refusal)).await,
        };
        outcome.map_err(|problem| {
            let (wanted, found) = (query.sql().parameter_count(), query.values.len());
            let is_miscounted = wanted != found && problem.has_code(&["08P01", "42P18"]);
            if is_miscounted { Problem::ValueCount { wanted, found } } else { problem }
        })
    }

    /// Here a statement that fails has left nothing behind, so the quick way can be tried first.
    async fn run_alone(&mut self, query: &Query) -> Outcome<Found> {
        let has_risk = |risk| query.values.iter().any(|value| Risk::of(value) == risk);
        if query.sql().starts_with(PLANNED) {
            let outcome = match self.prepare(query).await {
                Ok(Some(prepared)) => self.run_prepared(query, &prepared).await,
                Ok(None) if !has_risk(Risk::Change) => {
                    Box::pin(self.run_unprepared(query, Risk::Change)).await
                }
                Ok(None) => return Box::pin(self.run_unprepared(query, Risk::Refusal)).await,
                Err(problem) => Err(problem),
            };
            match outcome {
                Err(problem) if problem.has_code(STALE) => self.forget(query)?,
                Err(problem) if problem.has_code(MISTYPED) && has_risk(Risk::Refusal) => {}
                outcome => return outcome,
            }
        }
        Box::pin(self.run_unprepared(query, Risk::Refusal)).await
    }

    /// Any failure would abort the whole transaction.
    async fn run_after_savepoint(&mut self, query: &Query) -> Outcome<Found> {
        self.wire.ask("SAVEPOINT flint_try").await?;
        let outcome = self.run_unprepared(query, Risk::Refusal).await;
        let ending = match outcome {
            // Releasing ours would undo what such a statement did to the program's own savepoints.
            Ok(_) if query.sql().starts_with(&["savepoint", "release", "rollback"]) => {
                return outcome;
            }
            Ok(_) => "RELEASE flint_try",
            Err(_) if !self.wire.is_settled() => return outcome,
            Err(_) => "ROLLBACK TO flint_try; RELEASE flint_try",
        };
        let ended = self.wire.ask(ending).await;
        outcome.and_then(|found| ended.map(|_| found))
    }

    /// Whether dates and floats come in the form that we read, with the session as it is.
    fn has_usual_output(&self) -> bool {
        self.wire.has_iso_dates && self.backend.has_exact_floats
    }

    /// Gives nothing for a statement that has to be parsed each time.
    pub async fn prepare(&mut self, query: &Query) -> Outcome<Option<Arc<Prepared>>> {
        let types = || query.values.iter().map(|value| Parameter::usual(value).oid);
        if self.backend.is_pooled || !self.has_usual_output() || !has_fixed_types(query) {
            return Ok(None);
        }
        match self.prepared.get(&*query.text) {
            Some(known) => {
                Ok(Some(known.clone()).filter(|it| types().eq(it.types.iter().copied())))
            }
            None if self.prepared.len() == MAX_PREPARED => Ok(None),
            None => Box::pin(self.prepare_anew(query, types().collect())).await.map(Some),
        }
    }

    async fn prepare_anew(&mut self, query: &Query, types: Vec<Oid>) -> Outcome<Arc<Prepared>> {
        // Should a pooler have escaped our notice, no other client's statement has this name.
        let name = format!("flint_{:016x}", rand::random::<u64>());
        self.wire.parse(&name, &query.text, types.iter().copied())?;
        self.wire.describe(&name)?;
        let columns = match Description::read(&mut self.wire).await {
            Ok(description) => description.columns(&self.catalog, &mut self.wire).await,
            Err(problem) => Err(problem),
        };
        let prepared = Arc::new(Prepared { name, types, columns: self.conclude(columns).await? });
        self.prepared.insert(query.text.as_str().into(), prepared.clone());
        Ok(prepared)
    }

    fn forget(&mut self, query: &Query) -> Outcome<()> {
        self.prepared.remove(&*query.text).map_or(Ok(()), |stale| self.wire.close(&stale.name))
    }

    async fn run_prepared(&mut self, query: &Query, prepared: &Prepared) -> Outcome<Found> {
        let parameters: Vec<_> = query.values.iter().map(Parameter::usual).collect();
        self.wire.execute(&prepared.name, &parameters)?;
        let is_final = self.sync_if_safe(query);
        let found = answer::read(&mut self.wire, query, &prepared.columns).await;
        self.conclude(found).await.map(|found| Found { is_final, ..found })
    }

    /// The server is first asked about the places of the values that have this risk, or a worse one.
    async fn run_unprepared(&mut self, query: &Query, risk: Risk) -> Outcome<Found> {
        let found = async {
            let parameters = self.fit(query, risk).await?;
            self.wire.parse("", &query.text, parameters.iter().map(|it| it.oid))?;
            self.wire.describe("")?;
            self.wire.execute("", &parameters)?;
            let is_final = self.sync_if_safe(query);
            let found = answer::read_described(&mut self.wire, query, &self.catalog).await?;
            Ok(Found { is_final, ..found })
        };
        let found = found.await;
        self.conclude(found).await
    }

    /// The rows of a write are read before it may commit. Returns whether the statement may write.
    fn sync_if_safe(&mut self, query: &Query) -> bool {
        let may_write = !query.sql().only_reads();
        if !may_write || query.wanted == Wanted::Count || self.wire.status != Status::Idle {
            self.wire.sync();
        }
        may_write
    }

    /// Commits what is not yet synced, or after a failure rolls it back.
    async fn conclude<T>(&mut self, outcome: Outcome<T>) -> Outcome<T> {
        match outcome {
            Ok(value) => self.wire.settle().await.map(|()| value),
            // The answer may never end. The pool closes such a connection, which rolls back.
            Err(problem @ (Problem::Memory | Problem::Late | Problem::Connection(_))) => {
                Err(problem)
            }
            Err(problem) => {
                if self.wire.is_unsynced && self.wire.status == Status::Idle {
                    self.wire.command("ROLLBACK")?;
                }
                let _ = self.wire.settle().await;
                Err(problem)
            }
        }
    }

    /// Gives each value the form that its place wants, and makes the columns come as we read them.
    async fn fit<'q>(&mut self, query: &'q Query, risk: Risk) -> Outcome<Vec<Parameter<'q>>> {
        let mut parameters: Vec<_> = query.values.iter().map(Parameter::usual).collect();
        let unsure: Vec<usize> =
            (0..parameters.len()).filter(|at| Risk::of(&query.values[*at]) >= risk).collect();
        let needs_settings = !self.has_usual_output() && query.wanted != Wanted::Count;
        if unsure.is_empty() && !needs_settings {
            return Ok(parameters);
        }
        // The server cannot infer two types from each other, as in `$1 + $2`. Then we ask singly.
        let (mut questions, mut described) = (vec![&unsure[..]], None);
        while let Some(asked) = questions.pop() {
            let Some(description) = self.describe(query, &parameters, asked).await? else {
                questions.extend(asked.chunks(1).filter(|_| asked.len() > 1));
                continue;
            };
            for (&at, &oid) in
                asked.iter().filter_map(|at| Some((at, description.parameters.get(*at)?)))
            {
                let place = self.catalog.look_up(oid, &mut self.wire).await?;
                if let Some(fitted) = Parameter::fitted(&query.values[at], oid, place) {
                    parameters[at] = fitted;
                }
            }
            described = Some(description);
        }
        if needs_settings {
            let description = match described {
                None => self.describe(query, &parameters, &[]).await?,
                known => known,
            };
            self.set_output(&description.unwrap_or_default()).await?;
        }
        Ok(parameters)
    }

    /// Leaves the types of the `asked` parameters to the server. Gives nothing if it cannot infer
    /// them. The tables stay locked until the statement has run, so the answer cannot go stale.
    async fn describe(
        &mut self,
        query: &Query,
        parameters: &[Parameter<'_>],
        asked: &[usize],
    ) -> Outcome<Option<Description>> {
        let is_in_transaction = self.wire.status != Status::Idle;
        let types = (0..)
            .zip(parameters)
            .map(|(at, it)| if asked.contains(&at) { INFERRED } else { it.oid });
        if is_in_transaction {
            self.wire.command("SAVEPOINT flint_describe")?;
        }
        self.wire.parse("", &query.text, types)?;
        self.wire.describe("")?;
        if is_in_transaction {
            self.wire.command("RELEASE flint_describe")?;
        }
        match Description::read(&mut self.wire).await {
            Ok(description) if is_in_transaction => {
                self.wire.rows().await.map(|_| Some(description))
            }
            Err(problem) if problem.has_code(MISTYPED) => {
                self.wire.settle().await?;
                if is_in_transaction {
                    self.wire.ask("ROLLBACK TO flint_describe; RELEASE flint_describe").await?;
                }
                Ok(None)
            }
            description => description.map(Some),
        }
    }

    /// For this transaction only, so that a pooler's other clients get the session as it was.
    async fn set_output(&mut self, description: &Description) -> Outcome<()> {
        let columns = description.columns(&self.catalog, &mut self.wire).await?;
        let has = |scalar| columns.iter().any(|(_, kind)| kind.scalar == scalar);
        for (is_needed, setting) in [
            (has(Scalar::Date) || has(Scalar::Timestamp), "'DateStyle', 'ISO'"),
            (has(Scalar::Float), "'extra_float_digits', '3'"),
        ] {
            if is_needed {
                self.wire.command(&format!("SELECT pg_catalog.set_config({setting}, true)"))?;
                self.wire.rows().await?;
            }
        }
        Ok(())
    }
}

/// Whether no value's type or form depends on the tables.
pub(super) fn has_fixed_types(query: &Query) -> bool {
    let is_fixed =
        |value| Risk::of(value) < Risk::Change && Parameter::usual(value).oid != INFERRED;
    query.values.iter().all(is_fixed)
}
