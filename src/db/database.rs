//! A database, by its URL.

use std::fmt;
use std::sync::Arc;

use super::driver::Driver;
use super::error::{DatabaseError, Problem};
use super::migrate;
use crate::image::Image;
use crate::image::migration::Engine;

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
    pub(crate) engine: Engine,
    pub(crate) driver: Arc<dyn Driver>,
}

impl Database {
    /// Reads `sqlite:PATH` or `postgres://…`. Connections are made when they are needed.
    pub fn new(url: &str) -> Result<Database, DatabaseError> {
        let (scheme, rest) = url.trim().split_once(':').ok_or(Problem::Scheme)?;
        let engine = match scheme {
            "sqlite" => Engine::Sqlite,
            "postgres" | "postgresql" if rest.starts_with("//") => Engine::Postgres,
            _ => return Err(Problem::Scheme.into()),
        };
        let driver: Arc<dyn Driver> = match engine {
            #[cfg(feature = "sqlite")]
            Engine::Sqlite => Arc::new(super::sqlite::Sqlite::at_url(rest)?),
            #[cfg(feature = "postgres")]
            Engine::Postgres => Arc::new(super::postgres::Postgres::new(&rest[2..])?),
            #[cfg(not(all(feature = "sqlite", feature = "postgres")))]
            _ => return Err(Problem::Feature(engine.name()).into()),
        };
        Ok(Database { engine, driver })
    }

    /// The SQLite file of this name, whatever characters are in it.
    #[cfg(feature = "cli")]
    pub(crate) fn in_file(path: &std::path::Path) -> Database {
        Database { engine: Engine::Sqlite, driver: Arc::new(super::sqlite::Sqlite::in_file(path)) }
    }

    /// Connects, and applies those of the image's migrations that the database has not had.
    pub fn migrate(&self, image: &Image) -> Result<(), DatabaseError> {
        Ok(migrate::apply(&mut *self.driver.migrator()?, self.engine, &image.project().migrations)?)
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Database").field(&self.engine).finish()
    }
}
