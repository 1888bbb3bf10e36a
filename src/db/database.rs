//! A database, by its URL.

use std::fmt;
use std::sync::Arc;

use super::connection::{Connection, Deadline};
use super::pool::{Lease, Pool};
use super::{DatabaseError, Problem, migrate};
use crate::image::Image;
use crate::migration::Engine;

type Connect = dyn Fn(Deadline) -> Result<Box<dyn Connection>, Problem> + Send + Sync;

/// An engine's way to one database.
pub(crate) struct Connector {
    pub connect: Box<Connect>,
    pub pool_size: usize,
}

/// A pool of connections to SQLite or PostgreSQL. Clones share it. Needs the `sqlite` or the
/// `postgres` feature.
///
/// ```
/// use flint::{Database, Natives, Program, Register::R0, Vm};
///
/// let image = flint::compile("mov r0, \"SELECT $1 + 1 AS next\"\nncallr r0, db.one, r0, r1")?;
/// let database = Database::new("sqlite::memory:")?;
/// database.migrate(&image)?;
/// let mut vm = Vm::new(&Program::new(&image, Natives::standard().register_database(&database)));
/// vm.run()?;
/// assert_eq!(vm.register(R0).to_string(), r#"{"next":1}"#);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Database {
    engine: Engine,
    connect: Arc<Connect>,
    pool: Arc<Pool<Box<dyn Connection>>>,
}

impl Database {
    /// Reads `sqlite:PATH` or `postgres://…`. Connections are made when they are needed.
    pub fn new(url: &str) -> Result<Database, DatabaseError> {
        let (scheme, rest) = url.trim().split_once(':').ok_or(Problem::Scheme)?;
        let engine = match scheme {
            "sqlite" if !rest.is_empty() => Engine::Sqlite,
            "postgres" | "postgresql" if rest.starts_with("//") => Engine::Postgres,
            _ => return Err(Problem::Scheme.into()),
        };
        let Connector { connect, pool_size } = match engine {
            #[cfg(feature = "sqlite")]
            Engine::Sqlite => super::sqlite::connector(rest),
            #[cfg(feature = "postgres")]
            Engine::Postgres => super::postgres::connector(url.trim())?,
            #[cfg(not(all(feature = "sqlite", feature = "postgres")))]
            _ => return Err(Problem::Feature(engine.name()).into()),
        };
        Ok(Database { engine, connect: connect.into(), pool: Pool::new(pool_size) })
    }

    /// Connects, and applies those of the image's migrations that the database has not had.
    pub fn migrate(&self, image: &Image) -> Result<(), DatabaseError> {
        let files = self.engine.choose(&image.project().migrations);
        Ok(migrate::apply(&mut **self.connection(None)?, &files)?)
    }

    pub(crate) fn connection(
        &self,
        deadline: Deadline,
    ) -> Result<Lease<Box<dyn Connection>>, Problem> {
        self.pool.lease(deadline, || (self.connect)(deadline))
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Database").field(&self.engine).finish()
    }
}
