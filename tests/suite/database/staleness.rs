//! The statement that runs is the one that was written, with the types that the tables have now.

use std::thread;

use super::Store;
use crate::http::server::Server;

/// Each route runs a statement with the query's `v`, and again under `/in` inside a transaction.
fn write_routes(store: &Store, routes: &[(&str, &str)]) {
    let source = routes.iter().map(|(name, sql)| {
        let value = if sql.contains("$1") { ", r1" } else { "" };
        let convert = if name.starts_with("int") { "ncallr r1, string.to_int, r1" } else { "" };
        format!(
            "route GET \"/{name}\" -> {name}\nroute GET \"/in/{name}\" -> in_{name}
             in_{name}: ncall db.begin\ncall {name}\nncall db.commit\nret
             {name}: ncallr r1, http.query, \"v\"\n{convert}
             ncallr r0, db.query, {sql:?}{value}\nncall http.json, r0\nret\n"
        )
    });
    store.sandbox.write("routes/app.fl", source.collect::<String>());
}

/// Enough at once to use several connections, and to be sent in batches.
fn all_say(
    server: &Server,
    target: impl Fn(usize) -> String + Sync,
    body: impl Fn(usize) -> String + Sync,
) {
    thread::scope(|scope| {
        for client in 0..12 {
            let (target, body) = (&target, &body);
            scope.spawn(move || {
                let mut connection = server.connect();
                (0..15).for_each(|_| drop(connection.get(&target(client)).is(200, &body(client))));
            });
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn another_servers_migration_fails_no_request_and_converts_no_value() {
    let store = Store::postgres();
    store.query("CREATE TABLE t AS SELECT 1234 AS zip");
    store.query("CREATE TABLE log (zip int)");
    write_routes(
        &store,
        &[
            ("all", "SELECT * FROM t"),
            ("find", "SELECT count(*) AS n FROM t WHERE zip = $1"),
            ("add", "INSERT INTO log VALUES ($1) RETURNING zip"),
            ("int_touch", "UPDATE t SET zip = zip WHERE $1 > 0 RETURNING *"),
        ],
    );
    let server = store.serve(&["run", "."]);
    let check = |bodies: [&str; 4]| {
        for (name, body) in ["all", "find", "add", "int_touch"].iter().zip(bodies) {
            let inside = |client| if client % 4 == 0 { "/in" } else { "" };
            all_say(
                &server,
                |client| format!("{}/{name}?v=01234", inside(client)),
                |_| body.into(),
            );
        }
    };
    let row = r#"[{"zip":1234}]"#;
    check([row, r#"[{"n":1}]"#, row, row]);
    store.query("ALTER TABLE t ALTER zip TYPE text, ADD city text");
    store.query("ALTER TABLE log ALTER zip TYPE text");
    let row = r#"[{"city":null,"zip":"1234"}]"#;
    check([row, r#"[{"n":0}]"#, r#"[{"zip":"01234"}]"#, row]);
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn servers_behind_a_pooler_run_their_own_statements_and_leave_nothing() {
    let mut store = Store::postgres();
    let _pooler = store.behind_pooler();
    store.sandbox.write(
        "migrations/1_t.sql",
        "SET statement_timeout = '1h'; CREATE TEMP TABLE draft (); CREATE TABLE t AS SELECT generate_series(0, 99) AS n;
         PREPARE p AS SELECT 1; SELECT pg_advisory_lock(7); SET search_path = ''",
    );
    store.sandbox.write("migrations/2_i.sql", "SET search_path = app; DROP INDEX CONCURRENTLY i");
    store.fails("SELECT 1", "line 1: behind a pooler");
    store.sandbox.write("migrations/2_i.sql", "CREATE INDEX CONCURRENTLY by_n ON t (n)");
    let left = "SELECT current_setting('statement_timeout') AS timeout, to_regclass('draft') AS draft, \
                (SELECT count(*) FROM pg_prepared_statements) + (SELECT count(*) FROM pg_locks WHERE objid = 7) AS prepared FROM t WHERE n = 0";
    write_routes(
        &store,
        &[
            ("int_show", "SELECT n FROM t WHERE n = $1"),
            ("int_remove", "DELETE FROM t WHERE n = $1 + 50 RETURNING n"),
            ("left", left),
            ("sleep", "SELECT pg_sleep(1000)"),
        ],
    );
    let start = || store.serve(&["run", ".", "--timeout", "3s"]);
    let [first, second] =
        thread::scope(|it| [it.spawn(start), it.spawn(start)].map(|it| it.join().unwrap()));
    thread::scope(|scope| {
        scope.spawn(|| {
            all_say(&first, |n| format!("/int_show?v={n}"), |n| format!("[{{\"n\":{n}}}]"))
        });
        for n in 0..50 {
            second.get(&format!("/int_remove?v={n}")).is(200, &format!("[{{\"n\":{}}}]", n + 50));
        }
    });
    all_say(
        &first,
        |_| "/left".into(),
        |_| r#"[{"draft":null,"prepared":0,"timeout":"0"}]"#.into(),
    );
    assert_eq!(store.query("SELECT count(*) AS n FROM t"), r#"[{"n":50}]"#);

    first.get("/sleep").says(500, "");
    let sleepers = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    assert!(crate::http::server::eventually(|| store.query(sleepers) == "[]"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_read_that_turns_slow_or_fails_holds_up_none_that_it_was_sent_with() {
    let store = Store::postgres();
    let count = "WITH RECURSIVE c AS (SELECT 1 AS n UNION ALL SELECT n + 1 FROM c WHERE n <> $1) \
                 SELECT max(n) AS n FROM c";
    write_routes(&store, &[("int_count", count), ("cast", "SELECT $1::int AS n")]);
    let server = store.serve(&["run", ".", "--timeout", "none"]);
    let quick = || {
        all_say(
            &server,
            |n| format!("/int_count?v={}", n + 1),
            |n| format!("[{{\"n\":{}}}]", n + 1),
        )
    };
    quick();
    let mut endless = server.connect();
    thread::scope(|scope| {
        scope.spawn(quick);
        for _ in 0..20 {
            server.get("/cast?v=1").says(200, "1");
            server.get("/cast?v=one").says(500, "");
        }
        endless.send_head("GET /int_count?v=0", &[]);
        quick();
    });
}
