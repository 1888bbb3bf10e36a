//! Runs statements on one connection.

use std::sync::Arc;
use std::time::Instant;

use super::answer;
use super::connect::Backend;
use super::fitting::MISTYPED;
use super::parameters::Risk;
use super::prepared::{Statements, is_stale};
use super::types::Catalog;
use super::wire::{Status, Wire};
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::query::{Found, Query, Wanted};
use crate::reactor::Reactor;

/// Statements that can be prepared. None of them can commit a part of its work.
const PLANNED: &[&str] =
    &["select", "insert", "update", "delete", "with", "values", "merge", "table"];

pub(super) struct Session {
    pub wire: Wire,
    pub backend: Backend,
    /// The runtime that watches its socket.
    pub reactor: Reactor,
    pub last_used: Instant,
    pub catalog: Arc<Catalog>,
    pub prepared: Statements,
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
            prepared: Statements::default(),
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
            // After a savepoint, this would hold only until that is released.
            _ if query.is_tried && !query.sql().code().take(2).any(|it| it.is("transaction")) => {
                Box::pin(self.run_after_savepoint(query)).await
            }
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
                Err(problem) if is_stale(&problem) => self.forget(query)?,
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
    pub fn has_usual_output(&self) -> bool {
        self.wire.has_iso_dates && self.backend.has_exact_floats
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
    pub fn sync_if_safe(&mut self, query: &Query) -> bool {
        let may_write = !query.sql().only_reads();
        if !may_write || query.wanted == Wanted::Count || self.wire.status != Status::Idle {
            self.wire.sync();
        }
        may_write
    }

    /// Commits what is not yet synced, or after a failure rolls it back.
    pub async fn conclude<T>(&mut self, outcome: Outcome<T>) -> Outcome<T> {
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
}
