//! Runs a statement on a connection, in the quickest way that is safe for it.

use super::answer;
use super::fitting::MISTYPED;
use super::parameters::Risk;
use super::prepared::is_stale;
use super::session::Session;
use super::wire::Status;
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::query::{Found, Query};

/// Statements that can be prepared. None of them can commit a part of its work.
const PLANNED: &[&str] =
    &["select", "insert", "update", "delete", "with", "values", "merge", "table"];

impl Session {
    pub async fn run(&mut self, query: &Query) -> Outcome<Found> {
        self.wire.max_message = answer::wire_limit(query);
        let outcome = match self.wire.status {
            Status::Idle => self.run_alone(query).await,
            // `SET TRANSACTION` gets no savepoint, since its effect would end when that is
            // released.
            _ if query.failure_is_handled
                && !query.sql().code().take(2).any(|it| it.is("transaction")) =>
            {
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

    /// Runs a statement outside a transaction. A failure leaves nothing behind there, so the quick
    /// way is tried first, and the careful way if that one had the wrong types.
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

    /// Any failure would abort the whole transaction, so a statement whose failure the program
    /// handles runs inside a savepoint.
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

    /// First asks the server which types it expects for the values whose risk is at least `risk`.
    async fn run_unprepared(&mut self, query: &Query, risk: Risk) -> Outcome<Found> {
        let found = async {
            let parameters = self.fit(query, risk).await?;
            self.wire.parse("", &query.text, parameters.iter().map(|it| it.oid))?;
            self.wire.describe("")?;
            self.wire.execute("", &parameters)?;
            let may_have_written = self.sync_if_safe(query);
            let found = answer::read_described(&mut self.wire, query, &self.catalog).await?;
            Ok(Found { may_have_written, ..found })
        };
        let found = found.await;
        self.conclude(found).await
    }
}
