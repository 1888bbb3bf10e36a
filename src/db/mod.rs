//! Databases: the two drivers, and migrations.

// Each engine uses only some of what the two share.
#![cfg_attr(not(all(feature = "sqlite", feature = "postgres")), allow(dead_code))]

mod database;
mod driver;
#[cfg(feature = "cli")]
mod dry_run;
mod error;
mod ledger;
mod migrate;
#[cfg(feature = "postgres")]
mod postgres;
mod query;
mod quick;
mod rows;
pub(crate) mod script;
mod sql;
#[cfg(feature = "sqlite")]
mod sqlite;

pub use database::Database;
pub(crate) use driver::{Ending, Place, Transaction};
#[cfg(feature = "cli")]
pub(crate) use dry_run::DryRun;
pub use error::DatabaseError;
pub(crate) use error::Problem;
pub(crate) use query::{Bound, Found, LastWrite, Query, Wanted};
