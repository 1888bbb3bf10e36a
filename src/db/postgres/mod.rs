//! PostgreSQL, over its own protocol.
//!
//! We speak the protocol ourselves, since the client libraries hide what correctness depends on
//! here: when a statement is prepared, when it commits, and that a column of any type can come as
//! text.

mod answer;
mod batch;
mod catalog;
mod config;
mod connect;
mod fitting;
mod migrate;
mod parameters;
mod pool;
mod prepared;
mod run;
mod scripts;
mod session;
mod steps;
mod tls;
mod transport;
mod types;
mod url;
mod values;
mod verifier;
mod wire;

use std::sync::Arc;

use batch::Batches;
use config::Config;
use pool::{Lease, Pool};
use wire::Status;

use super::driver::{Driver, Ending, Open, Outcome, Place, Transaction};
use super::migrate::Migrator;
use super::query::{Deadline, Found, Query};
use crate::isa::failure::FailureKind;
use crate::vm::Wait;

pub(super) struct Postgres(Arc<Batches>);

impl Postgres {
    /// `url` is what follows `postgres://`.
    pub fn new(url: &str) -> Outcome<Postgres> {
        Ok(Postgres(Batches::new(Pool::new(Config::new(url)?)).into()))
    }
}

impl Driver for Postgres {
    fn run(&self, query: Query, _: Place<'_>) -> Wait<Outcome<Found>> {
        Wait::Future(Box::pin(self.0.clone().run(query)))
    }

    fn begin(&self, deadline: Deadline, _: bool) -> Wait<Outcome<Box<dyn Transaction>>> {
        let pool = self.0.pool.clone();
        Wait::Future(Box::pin(async move {
            let mut lease = pool.lease(deadline).await?;
            lease.within(deadline, async |session| session.wire.ask("BEGIN").await).await?;
            Ok(Box::new(lease) as Box<dyn Transaction>)
        }))
    }

    fn migrator(&self) -> Outcome<Box<dyn Migrator>> {
        Ok(Box::new(migrate::Migrating::new(self.0.pool.clone())?))
    }
}

impl Transaction for Lease {
    fn run(mut self: Box<Self>, query: Query) -> Wait<(Outcome<Found>, Open)> {
        Wait::Future(Box::pin(async move {
            let found =
                self.within(query.deadline, async |session| session.run(&query).await).await;
            let is_lost = !(self.wire.is_settled() && self.wire.status == Status::InTransaction)
                || found.as_ref().is_err_and(|problem| problem.kind() == FailureKind::Retry);
            (found, if is_lost { None } else { Some(self as Box<dyn Transaction>) })
        }))
    }

    fn end(mut self: Box<Self>, ending: Ending, deadline: Deadline) -> Wait<Outcome<()>> {
        Wait::Future(Box::pin(async move {
            self.within(deadline, async |session| session.wire.ask(ending.sql()).await)
                .await
                .map(drop)
        }))
    }
}
