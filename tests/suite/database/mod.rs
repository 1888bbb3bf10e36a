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
mod conduit;
mod failures;
mod migrations;
mod queries;
mod serving;
mod staleness;
mod templates;
mod urls;
mod values;

use cluster::{Cluster, Pooler};

use crate::http::server::{SECRET, Server};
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

    #[track_caller]
    fn fails(&self, sql: &str, words: &str) {
        self.run(&call("query", sql, ""), &[]).ends(1, words);
    }

    /// Tries each call, and gives the kind of its failure or else its result. `r1` holds two bytes.
    #[track_caller]
    fn outcomes(&self, calls: &[&str]) -> String {
        self.outcomes_after("ncallr r1, bytes.from_hex, \"00ff\"", calls)
    }

    #[track_caller]
    fn outcomes_after(&self, set_up: &str, calls: &[&str]) -> String {
        let tried: String =
            calls.iter().map(|call| format!("ntry r0, {call}\ncall show\n")).collect();
        let show = "show: jok .print\nncallr r0, json.at, r0, \"kind\"\n.print: ncall debug.print, r0\nret";
        let ran = self.run(&format!("{set_up}\n{tried}hlt\n{show}"), &[]).ends(0, "");
        ran.stdout.lines().collect::<Vec<_>>().join(" ")
    }

    /// The column `v` of a statement that takes this JSON. It must be the same inside a transaction.
    #[track_caller]
    fn bound(&self, sql: &str, json: &str) -> String {
        let (set_up, run) =
            (format!("ncallr r1, json.parse, {json:?}"), format!("db.one, {sql:?}, r1"));
        let outcomes = self.outcomes_after(&set_up, &[&run, "db.begin", &run]);
        let (outside, inside) = outcomes.split_once(" null ").unwrap();
        assert_eq!(outside, inside);
        inside.strip_prefix("{\"v\":").and_then(|it| it.strip_suffix('}')).unwrap_or(inside).into()
    }

    fn cluster(&self) -> &Cluster {
        self.cluster.as_ref().unwrap()
    }

    /// From now on, connects through PgBouncer in transaction mode.
    fn behind_pooler(&mut self) -> Pooler {
        let pooler = self.cluster().pooler();
        self.url = pooler.url.clone();
        pooler
    }

    fn serve(&self, args: &[&str]) -> Server {
        Server::start(
            &self.sandbox,
            args,
            &[("FLINT_DATABASE_URL", &self.url), ("FLINT_LOG", "error"), SECRET],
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
