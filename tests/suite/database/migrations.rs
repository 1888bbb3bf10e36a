//! Migrations.

use std::thread;

use super::{Store, call, shown};
use crate::http::server::Server;

on_both_engines! {
    they_run_in_order_and_once
    a_failed_or_edited_one_stops_the_start
    one_cannot_commit_half_of_itself
    one_leaves_its_neighbours_rows_and_the_connection_alone
    servers_that_start_together_migrate_once_and_share_their_writes
}

const LOG: &str = "CREATE TABLE log (n INTEGER, note TEXT);\n";

fn note(text: &str) -> String {
    format!("INSERT INTO log SELECT COUNT(*), '{text}' FROM log;\n")
}

fn they_run_in_order_and_once(store: &Store) {
    let write = |name: &str, sql: &str| store.sandbox.write(&format!("migrations/{name}"), sql);
    write("1_log.sql", &format!("{LOG}{}", note("one")));
    write("10_last.sql", &note("ten"));
    write("2_engine.sql", &note("plain"));
    write("2_engine.postgres.sql", &note("postgres"));
    write("11_next.sql", "-- To be written.");
    let notes = || {
        store
            .query("SELECT note FROM log ORDER BY n")
            .replace("{\"note\":", "")
            .replace(['"', '}'], "")
    };
    assert_eq!(notes(), store.pick("[one,plain,ten]", "[one,postgres,ten]"));

    // A checkout on Windows is no edit, and a file that was empty has not been applied.
    write("1_log.sql", &format!("\u{FEFF}{LOG}{}", note("one")).replace('\n', "\r\n"));
    write("11_next.sql", &note("next"));
    assert_eq!(notes(), store.pick("[one,plain,ten,next]", "[one,postgres,ten,next]"));
}

fn a_failed_or_edited_one_stops_the_start(store: &Store) {
    store.sandbox.write("routes/a.fl", "route GET \"/\" -> a\na: ncall db.begin");
    store.sandbox.write("migrations/001_log.sql", LOG);
    store.sandbox.write("migrations/002_bad.sql", note("half") + "INSERT INTO absent VALUES (1);");
    store.flint(&["run", "."]).ends(1, "migrations/002_bad.sql failed").ends(1, "absent");
    store.sandbox.write("migrations/002_bad.sql", note("whole"));
    assert_eq!(store.query("SELECT note FROM log"), r#"[{"note":"whole"}]"#);
    for edited in [note("edited"), String::new()] {
        store.sandbox.write("migrations/002_bad.sql", edited);
        store.flint(&["run", "."]).ends(1, "migrations/002_bad.sql was edited");
    }
    store.sandbox.write("migrations/003_a.mysql.sql", "");
    store.flint(&["check"]).ends(3, "003_a.mysql.sql");
}

fn one_cannot_commit_half_of_itself(store: &Store) {
    store
        .sandbox
        .write("migrations/001_log.sql", format!("{LOG}COMMIT; INSERT INTO absent VALUES (1)"));
    for _ in 0..2 {
        store.run("ncall db.begin", &[]).ends(1, "take out its `BEGIN` and `COMMIT`");
    }
    store
        .sandbox
        .write("migrations/001_log.sql", format!("{LOG}{} -- the end", note("$a$ COMMIT;")));
    assert_eq!(store.query("SELECT note FROM log"), r#"[{"note":"$a$ COMMIT;"}]"#);
}

fn one_leaves_its_neighbours_rows_and_the_connection_alone(store: &Store) {
    let write = |name: &str, sql: &str| store.sandbox.write(&format!("migrations/{name}"), sql);
    write(
        "1_tables.sql",
        "CREATE TABLE users (id INTEGER PRIMARY KEY); INSERT INTO users VALUES (1);
         CREATE TABLE posts (author INTEGER REFERENCES users ON DELETE CASCADE); INSERT INTO posts VALUES (1)",
    );
    write("2_change.postgres.sql", "SELECT pg_catalog.set_config('search_path', '', false)");
    write(
        "2_change.sqlite.sql",
        "CREATE TABLE copy (id INTEGER PRIMARY KEY); INSERT INTO copy SELECT * FROM users;
         DROP TABLE users; ALTER TABLE copy RENAME TO users",
    );
    let source = shown("query", "SELECT * FROM posts", "")
        + &call("exec", "INSERT INTO posts VALUES (2)", "");
    let ran = store.run(&source, &[]).ends(1, store.pick("FOREIGN KEY", "foreign key"));
    assert_eq!(ran.stdout, "[{\"author\":1}]\n");
    write("3_orphan.sql", "INSERT INTO posts VALUES (2)");
    store.run("ncall db.begin", &[]).ends(1, "3_orphan.sql failed").ends(1, "foreign key");
}

fn servers_that_start_together_migrate_once_and_share_their_writes(store: &Store) {
    let slow = "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < 500000) \
                INSERT INTO log SELECT COUNT(*), 'slow' FROM c";
    store.sandbox.write("migrations/001_log.sql", format!("{LOG}{slow}"));
    let handler =
        call("exec", &note("request"), "") + &call("one", "SELECT COUNT(*) AS rows FROM log", "");
    store
        .sandbox
        .write("routes/a.fl", format!("route GET \"/\" -> a\na:\n{handler}ncall http.json, r0"));
    store.flint(&["build", "-o", "app.flb"]).ends(0, "");
    std::fs::remove_dir_all(store.sandbox.path("migrations")).unwrap();
    let servers: [Server; 3] = thread::scope(|scope| {
        [(); 3]
            .map(|()| scope.spawn(|| store.serve(&["run", "app.flb"])))
            .map(|it| it.join().unwrap())
    });
    for (server, rows) in servers.iter().cycle().zip(2..8) {
        server.get("/").is(200, &format!("{{\"rows\":{rows}}}"));
    }
}
