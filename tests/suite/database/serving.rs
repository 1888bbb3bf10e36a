//! A server and its database, under load and when things go wrong.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use super::{Store, call};
use crate::http::server::{Server, eventually};
use crate::support::Ran;

on_both_engines! {
    sixteen_writers_lose_nothing
    every_acknowledged_write_survives_a_kill
    a_handler_that_goes_wrong_rolls_back_and_frees_its_connection
    waiting_queries_hold_up_no_other_route
    a_run_reads_what_it_has_written_and_a_quick_read_may_turn_slow
}

fn serve(store: &Store, flags: &[&str]) -> Server {
    let schema = "CREATE TABLE notes (id TEXT); CREATE TABLE total (n INTEGER); INSERT INTO total VALUES (0)";
    store.sandbox.write("migrations/001_notes.sql", schema);
    let write = format!(
        "mov r1, \"id\"\nncallr r1, http.query, r1\nncall debug.print, r1\nncall db.begin\n{}{}",
        call("exec", "INSERT INTO notes VALUES ($1)", ", r1"),
        call("exec", "UPDATE total SET n = n + 1", ""),
    );
    let endless =
        "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c) SELECT COUNT(*) FROM c";
    let counts = "SELECT n, (SELECT COUNT(DISTINCT id) FROM notes) AS notes FROM total";
    let handlers = [
        ("commit", format!("{write}ncall db.commit")),
        ("forget", write.clone()),
        ("abort", format!("{write}ncall http.abort")),
        ("fail", format!("{write}{}", call("exec", "SELECT absent", ""))),
        ("spin", format!("{write}.spin: jmp .spin")),
        ("stall", format!("{write}{}", call("one", endless, ""))),
        ("counts", call("one", counts, "") + "ncall http.json, r0"),
        ("plain", String::new()),
    ];
    let source = handlers
        .map(|(name, code)| format!("route GET \"/{name}\" -> {name}\n{name}:\n{code}\nret\n"));
    store.sandbox.write("routes/app.fl", source.concat());
    store.serve(&[&["run", ".", "--budget", "none"], flags].concat())
}

#[track_caller]
fn has_notes(server: &Server, count: usize) {
    server.get("/counts").is(200, &format!("{{\"n\":{count},\"notes\":{count}}}"));
}

fn sixteen_writers_lose_nothing(store: &Store) {
    let server = &serve(store, &["--timeout", "none"]);
    thread::scope(|scope| {
        for client in 0..16 {
            scope.spawn(move || {
                let mut connection = server.connect();
                (0..20).for_each(|note| {
                    drop(connection.get(&format!("/commit?id={client}-{note}")).is(200, ""))
                });
            });
        }
    });
    has_notes(server, 320);
}

fn every_acknowledged_write_survives_a_kill(store: &Store) {
    let (server, acknowledged) = (&serve(store, &[]), &AtomicUsize::new(0));
    let write = |id: &String| {
        let mut stream = TcpStream::connect(server.address).ok()?;
        write!(stream, "GET /commit?id={id} HTTP/1.1\r\nHost: a\r\n\r\n").ok()?;
        let mut status = [0; 12];
        stream.read_exact(&mut status).ok()?;
        status.ends_with(b"200").then(|| acknowledged.fetch_add(1, Relaxed))
    };
    let ids: Vec<Vec<String>> = thread::scope(|scope| {
        let client = |name| {
            (0..)
                .map(move |note| format!("{name}{note}"))
                .take_while(|id| write(id).is_some())
                .collect()
        };
        let clients = ['a', 'b', 'c', 'd'].map(|name| scope.spawn(move || client(name)));
        let came = eventually(|| acknowledged.load(Relaxed) >= 50);
        server.signal("KILL");
        assert!(came);
        clients.map(|client| client.join().unwrap()).into()
    });
    let stored = store.query("SELECT id FROM notes");
    ids.concat().iter().for_each(|id| assert!(stored.contains(&format!("\"{id}\"")), "{id}"));
    has_notes(&serve(store, &[]), stored.matches("id").count());
}

fn a_handler_that_goes_wrong_rolls_back_and_frees_its_connection(store: &Store) {
    let server = serve(store, &["--timeout", "2s"]);
    // More often than the pool has connections.
    let quick = [("forget", 200), ("abort", 200), ("fail", 500)].repeat(25);
    for (number, (route, status)) in
        quick.into_iter().chain([("spin", 500), ("stall", 500)]).enumerate()
    {
        server.get(&format!("/{route}?id=lost")).says(status, "");
        server.get(&format!("/commit?id={number}")).is(200, "");
        has_notes(&server, number + 1);
    }
    server.wait_for_log("timeout of 2s", 2);
}

fn waiting_queries_hold_up_no_other_route(store: &Store) {
    let server = serve(store, &["--timeout", "none"]);
    // The first takes the lock for good, and the others wait for it.
    let _waiting = [(); 12].map(|()| {
        let mut connection = server.connect();
        connection.send_head("GET /spin?id=waiting", &[]);
        connection
    });
    server.wait_for_output("waiting", 12);
    server.get("/plain").is(200, "");
    has_notes(&server, 0);
}

#[test]
fn a_stopped_server_leaves_all_of_sqlite_in_one_file() {
    let store = Store::sqlite();
    let server = serve(&store, &[]);
    server.get("/commit?id=kept").is(200, "");
    server.stop();
    assert!(!store.sandbox.path("store.db-wal").exists());
    assert_eq!(store.query("SELECT id FROM notes"), r#"[{"id":"kept"}]"#);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn service_resumes_after_postgres_restarts() {
    let store = Store::postgres();
    let (server, cluster) = (serve(&store, &[]), store.cluster());
    server.get("/commit?id=before").is(200, "");
    cluster.control("stop");
    server.get("/counts").says(500, "");
    server.get("/plain").is(200, "");
    cluster.control("start");
    has_notes(&server, 1);

    cluster.control("restart");
    // Its connection may have been in use too recently to be checked.
    server.get("/counts");
    has_notes(&server, 1);
    assert!(!server.stop().contains(super::cluster::PASSWORD));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_stalled_postgres_costs_one_request_its_deadline() {
    let store = Store::postgres();
    let server = serve(&store, &["--timeout", "2s"]);
    has_notes(&server, 0);
    let others = store.query("SELECT pid FROM pg_stat_activity WHERE query LIKE '%DISTINCT id%' AND pid <> pg_backend_pid()");
    let pid = others.trim_matches(|c: char| !c.is_ascii_digit());
    let signal = |name| {
        Ran::of(Command::new("sh").args(["-c", &format!("kill -s {name} {pid}")])).ends(0, "")
    };
    has_notes(&server, 0);
    signal("STOP");
    // A 500 at the deadline, or a 200 if the connection was idle long enough to be checked first.
    let status = server.get("/counts").status;
    has_notes(&server, 0);
    signal("CONT");
    assert!(status == 500 || status == 200);
}

#[test]
fn writers_that_share_a_commit_fail_alone_and_learn_their_own_rowid() {
    let store = Store::sqlite();
    let schema =
        "CREATE TABLE t (id INTEGER PRIMARY KEY, up REFERENCES t DEFERRABLE INITIALLY DEFERRED);
                  INSERT INTO t VALUES (0, NULL)";
    store.sandbox.write("migrations/1_t.sql", schema);
    let kinds = [
        ("INSERT INTO t VALUES ($1, 0)", ""),
        ("INSERT OR FAIL INTO t VALUES ($1, 0), (0, 0)", "unique"),
        ("INSERT OR ROLLBACK INTO t VALUES ($1, 0), (0, 0)", "unique"),
        ("INSERT INTO t VALUES ($1, -1)", "foreign_key"),
    ];
    let handlers = kinds.iter().enumerate().map(|(kind, (sql, _))| {
        format!(
            "route GET \"/{kind}/:id\" -> h{kind}\nh{kind}: ncallr r1, http.param, \"id\"
             ntry r0, db.exec, {sql:?}, r1\njerr .answer
             ncallr r0, db.one, \"SELECT last_insert_rowid() AS id, changes() AS n\"
             .answer: ncall http.json, r0\nret\n"
        )
    });
    store.sandbox.write("routes/a.fl", handlers.collect::<String>());
    let server = &store.serve(&["run", ".", "--timeout", "none"]);
    thread::scope(|scope| {
        for client in 0..16 {
            scope.spawn(move || {
                let mut connection = server.connect();
                for id in (1..=20).map(|number| 20 * client + number) {
                    let expected = match kinds[id % 4].1 {
                        "" => format!(r#"{{"id":{id},"n":1}}"#),
                        kind => format!(r#""kind":"{kind}""#),
                    };
                    connection.get(&format!("/{}/{id}", id % 4)).says(200, &expected);
                }
            });
        }
    });
    assert_eq!(store.query("SELECT count(*) AS n, max(id % 4) AS m FROM t"), r#"[{"m":0,"n":81}]"#);
}

fn a_run_reads_what_it_has_written_and_a_quick_read_may_turn_slow(store: &Store) {
    store.sandbox.write("migrations/1_t.sql", "CREATE TABLE t AS SELECT 0 AS n");
    let read = call("one", "SELECT n FROM t", "");
    let count = "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n <> $1) SELECT max(n) FROM c";
    store.sandbox.write(
        "routes/a.fl",
        format!(
            "route GET \"/add\" -> add_one\nroute GET \"/count/:n\" -> count
             add_one: {read}{read}{}{read}ncall http.json, r0\nret
             count: ncallr r1, http.param, \"n\"\nncallr r1, string.to_int, r1\nncall debug.print, r1\n{}",
            call("exec", "UPDATE t SET n = n + 1", ""),
            call("one", count, ", r1"),
        ),
    );
    let server = store.serve(&["run", ".", "--timeout", "none"]);
    let cores = thread::available_parallelism().unwrap().get().min(8);
    let _endless = Vec::from_iter((1..=cores).map(|started| {
        (0..5).for_each(|_| drop(server.get("/count/1").is(200, "")));
        let mut connection = server.connect();
        connection.send_head("GET /count/0", &[]);
        server.wait_for_output("0", started);
        connection
    }));
    (1..=10).for_each(|n| drop(server.get("/add").is(200, &format!("{{\"n\":{n}}}"))));
}
