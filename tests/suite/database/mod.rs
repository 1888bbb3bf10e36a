//! `db.*`, migrations and the templates. Most tests run on both engines.

/// Makes two tests of each function that takes a [`Store`].
macro_rules! on_both_engines {
    ($($test:ident)*) => {
        mod sqlite {
            $(#[test]
            fn $test() {
                super::$test(&crate::database::Store::sqlite());
            })*
        }
        mod postgres {
            $(#[test]
            #[ignore = "needs PostgreSQL"]
            fn $test() {
                super::$test(&crate::database::Store::postgres());
            })*
        }
    };
}

mod cluster;
mod failures;
mod migrations;
mod queries;
mod serving;
mod templates;

use cluster::Cluster;

use crate::http::server::Server;
use crate::support::{Ran, Sandbox};

/// A project's folder, and an empty database for it.
pub struct Store {
    sandbox: Sandbox,
    url: String,
    cluster: Option<Cluster>,
}

impl Store {
    fn sqlite() -> Store {
        let sandbox = Sandbox::new();
        sandbox.write("flint.toml", "[project]\nname = \"shop\"");
        Store {
            url: format!("sqlite:{}", sandbox.path("store.db").display()),
            sandbox,
            cluster: None,
        }
    }

    fn postgres() -> Store {
        let cluster = Cluster::start();
        Store { url: cluster.url(), cluster: Some(cluster), ..Store::sqlite() }
    }

    /// The first on SQLite, and the second on PostgreSQL.
    fn pick<T>(&self, sqlite: T, postgres: T) -> T {
        if self.cluster.is_some() { postgres } else { sqlite }
    }

    fn flint(&self, args: &[&str]) -> Ran {
        Ran::of(
            self.sandbox
                .command(args)
                .env("FLINT_DATABASE_URL", &self.url)
                .env("FLINT_ADDR", "127.0.0.1:0"),
        )
    }

    fn run(&self, source: &str, flags: &[&str]) -> Ran {
        self.sandbox.write("main.fl", source);
        self.flint(&[&["run", "main.fl"], flags].concat())
    }

    /// What a query gives, as JSON text.
    #[track_caller]
    fn query(&self, sql: &str) -> String {
        self.run(&shown("query", sql, ""), &[]).ends(0, "").stdout.trim().to_owned()
    }

    fn serve(&self, args: &[&str]) -> Server {
        Server::start(
            &self.sandbox,
            args,
            &[("FLINT_DATABASE_URL", &self.url), ("FLINT_LOG", "error")],
        )
    }
}

/// Code that calls a `db` native. `registers` is empty, or such as `", r1, r2"`.
fn call(native: &str, sql: &str, registers: &str) -> String {
    format!("mov r0, {sql:?}\nncallr r0, db.{native}, r0{registers}\n")
}

fn shown(native: &str, sql: &str, registers: &str) -> String {
    call(native, sql, registers) + "ncall debug.print, r0\n"
}
