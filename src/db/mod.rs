//! Databases: the two drivers, their pools and migrations.

mod connection;
mod database;
mod error;
mod migrate;
mod pool;
#[cfg(feature = "postgres")]
mod postgres;
mod rows;
#[cfg(feature = "sqlite")]
mod sqlite;

pub(crate) use connection::{Bound, Connection, Ending, Query, steers_transaction};
pub use database::Database;
pub use error::DatabaseError;
pub(crate) use error::Problem;
pub(crate) use pool::Lease;
pub(crate) use rows::{Rows, Wanted};
