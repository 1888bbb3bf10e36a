//! Migrations.

use std::thread;

use super::{Store, call, shown};
use crate::http::server::Server;
use crate::support::Ran;

on_both_engines! {
    they_run_in_order_and_once
    a_failed_or_edited_one_stops_the_start
    one_cannot_commit_half_of_itself
    one_leaves_its_neighbours_rows_and_the_connection_alone
    servers_that_start_together_migrate_once_and_share_their_writes
    a_renamed_one_does_not_run_again
    only_the_up_half_runs
    a_failure_gives_its_line_and_nothing_is_skipped_in_silence
    with_nothing_to_apply_a_start_takes_no_lock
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

fn a_renamed_one_does_not_run_again(store: &Store) {
    let rename = |from: &str, to: &str| {
        let [from, to] =
            [from, to].map(|name| store.sandbox.path(&format!("migrations/{name}.sql")));
        std::fs::rename(from, to).unwrap();
    };
    let has = |count: usize| {
        assert_eq!(store.query("SELECT count(*) AS n FROM log"), format!("[{{\"n\":{count}}}]"));
    };
    store.sandbox.write("migrations/1_log.sql", LOG);
    store.sandbox.write("migrations/2_a.sql", note("same"));
    has(1);
    rename("2_a", "3_a");
    has(1);
    // Another file with the same text is no rename.
    store.sandbox.write("migrations/4_b.sql", note("same"));
    has(2);
    rename("4_b", "5_b");
    has(2);
    store.sandbox.write("migrations/5_b.sql", note("edited"));
    store.fails("SELECT 1", "5_b.sql was edited");
}

fn only_the_up_half_runs(store: &Store) {
    let down = "DROP TABLE log;\n";
    store
        .sandbox
        .write("migrations/1_a.sql", format!("-- migrate:up\n{LOG}-- migrate:down\n{down}"));
    let goose =
        format!("-- +goose Up\n-- +goose StatementBegin\n{}-- +goose Down\n{down}", note("up"));
    store.sandbox.write("migrations/2_b.sql", goose);
    assert_eq!(store.query("SELECT note FROM log"), r#"[{"note":"up"}]"#);
}

fn a_failure_gives_its_line_and_nothing_is_skipped_in_silence(store: &Store) {
    let fails = |sql: &str, words: &str| {
        store.sandbox.write("migrations/1_a.sql", format!("{LOG}-- é\n{sql}"));
        store.fails("SELECT 1", words);
    };
    fails("SELECT 'ééééé',\n1,\nFROM log", "1_a.sql failed: line 5: ");
    fails("SELECT 1;\nSELECT\0 2;", "1_a.sql failed: line 4: the SQL holds a NUL");
    store.flint(&["check"]).ends(0, "migrations/1_a.sql:4");
    let unique = "INSERT INTO log (n) VALUES (7), (7);\nCREATE UNIQUE INDEX i ON log (n)";
    fails(
        unique,
        store.pick("line 4: UNIQUE", "line 4: could not create unique index \"i\"; Key (n)=(7)"),
    );

    store.sandbox.write("migrations/1_a.sql", LOG);
    store.flint(&["build"]).ends(0, "");
    store.sandbox.write("migrations/2_b/migration.sql", LOG);
    store.sandbox.write("migrations/3_c.sql.txt", LOG);
    store.flint(&["build"]).ends(0, "migrations/2_b").ends(0, "migrations/3_c.sql.txt");
}

fn with_nothing_to_apply_a_start_takes_no_lock(store: &Store) {
    store.sandbox.write("migrations/1_log.sql", LOG);
    store.sandbox.write("migrations/2_next.sql", "-- To be written.");
    let lock = store.pick("SELECT 1", "SELECT pg_advisory_xact_lock(439905513076)");
    let handler =
        format!("ncall db.begin\n{}ncall debug.print, 1\n.spin: jmp .spin", call("exec", lock, ""));
    store.sandbox.write("routes/a.fl", format!("route GET \"/\" -> a\na: {handler}"));
    let holder = store.serve(&["run", ".", "--timeout", "none", "--budget", "none"]);
    let mut connection = holder.connect();
    connection.send_head("GET /", &[]);
    holder.wait_for_output("1", 1);
    let options = store.pick("mode=ro", "options=-c%20default_transaction_read_only%3Don");
    store.sandbox.write("main.fl", call("query", "SELECT * FROM log", ""));
    for url in [store.url.clone(), format!("{}?{options}", store.url)] {
        Ran::of(store.sandbox.command(&["run", "main.fl"]).env("FLINT_DATABASE_URL", url))
            .ends(0, "");
    }
}

#[test]
fn on_sqlite_one_leaves_no_pragma_and_is_not_blamed_for_old_rows() {
    let store = Store::sqlite();
    store.query("CREATE TABLE users (id INTEGER PRIMARY KEY)");
    store.query("CREATE TABLE posts (author INTEGER REFERENCES users CHECK (author > 0))");
    store.outcomes(&[
        r#"db.exec, "PRAGMA foreign_keys = OFF""#,
        r#"db.exec, "INSERT INTO posts VALUES (7)""#,
    ]);
    store.sandbox.write(
        "migrations/1_a.sql",
        "PRAGMA ignore_check_constraints = ON; ALTER TABLE posts RENAME TO articles; CREATE TEMP TABLE users (n)",
    );
    let calls = [
        r#"db.exec, "INSERT INTO users (id) VALUES (0)""#,
        r#"db.exec, "INSERT INTO articles VALUES (0)""#,
    ];
    assert_eq!(store.outcomes(&calls), "1 check");
    store.sandbox.write("migrations/2_b.sql", "UPDATE articles SET author = 8");
    store.fails("SELECT 1", "leaves rows of \"articles\"");
    store.sandbox.write(
        "migrations/2_b.sql",
        "CREATE TABLE copy (author PRIMARY KEY REFERENCES users) WITHOUT ROWID;
         INSERT INTO copy SELECT * FROM articles; DROP TABLE articles",
    );
    assert_eq!(store.query("SELECT * FROM copy"), r#"[{"author":7}]"#);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_output_of_pg_dump_is_a_migration() {
    let mut store = Store::postgres();
    store.sandbox.write(
        "migrations/1_a.sql",
        r"CREATE TABLE t (id serial PRIMARY KEY, s text); INSERT INTO t (s) VALUES (E';\n\\.\t''é'), (NULL);
          CREATE FUNCTION twice(int) RETURNS int BEGIN ATOMIC SELECT $1 * 2; END;
          SELECT lo_from_bytea(0, 'abc');
          CREATE FUNCTION f() RETURNS void LANGUAGE plpgsql AS $$ BEGIN NULL; END $$",
    );
    let read = "SELECT twice(id), s FROM t ORDER BY id";
    let rows = store.query(read);
    store.query("CREATE DATABASE copy");
    let dump = Ran::of(std::process::Command::new("pg_dump").arg(&store.url)).ends(0, "").stdout;
    store.sandbox.write("migrations/1_a.sql", dump);
    store.url = store.url.replace("/postgres", "/copy");
    assert_eq!([store.query(read), store.query(read)], [rows.clone(), rows]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_ledger_is_found_anywhere_on_the_search_path() {
    let store = Store::postgres();
    store.sandbox.write("migrations/1_a.sql", format!("{LOG}{}", note("once")));
    store.sandbox.write("migrations/2_b.sql", "CREATE SCHEMA AUTHORIZATION CURRENT_USER");
    store.query("SELECT 1");
    store.sandbox.write("migrations/3_c.sql", note("later"));
    assert_eq!(store.query("SELECT count(*) AS n FROM log"), r#"[{"n":2}]"#);
    let ledgers = "SELECT schemaname AS s FROM pg_tables WHERE tablename = 'flint_migrations'";
    assert_eq!(store.query(ledgers), r#"[{"s":"public"}]"#);

    store.sandbox.write("migrations/4_d.sql", "ALTER DATABASE postgres SET search_path = flint");
    store.query("SELECT 1");
    store.sandbox.write("migrations/5_e.sql", "DELETE FROM public.log WHERE n = 0");
    assert_eq!(store.query("SELECT count(*) AS n FROM public.log"), r#"[{"n":1}]"#);
    assert_eq!(store.query(ledgers), r#"[{"s":"public"}]"#);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_index_is_built_concurrently_and_a_failed_one_is_taken_up_again() {
    let store = Store::postgres();
    store.query("ALTER DATABASE postgres SET default_transaction_isolation = serializable");
    store.sandbox.write("routes/a.fl", "route GET \"/\" -> a\na: ncall db.begin");
    let migration = |column| {
        format!(
            "SET lock_timeout = '1min'; {LOG}{0}{0}CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS i ON log ({column});\n{0}",
            note("same")
        )
    };
    store.sandbox.write("migrations/1_a.sql", migration("note"));
    store.fails("SELECT 1", "line 4: could not create unique index");
    std::fs::remove_file(store.sandbox.path("migrations/1_a.sql")).unwrap();
    store.sandbox.write("migrations/1_b.sql", migration("n"));
    let batches = format!("-- +goose NO TRANSACTION\nDO $$ BEGIN {} COMMIT; END $$", note("next"));
    store.sandbox.write("migrations/2_b.sql", batches);
    thread::scope(|scope| {
        (0..3).for_each(|_| drop(scope.spawn(|| drop(store.serve(&["run", "."])))))
    });
    let state = "SELECT (SELECT count(*) FROM log) AS rows, indisvalid AS valid, \
                 array(SELECT name FROM flint_migrations ORDER BY 1) AS names \
                 FROM pg_index WHERE indrelid = 'log'::regclass";
    assert_eq!(store.query(state), r#"[{"names":["1_b","2_b"],"rows":4,"valid":true}]"#);
    store.sandbox.write("migrations/3_c.sql", "CREATE TEMP TABLE log ();\nVACUUM;\nDROP TABLE log");
    store.fails("SELECT 1", "line 1: a temporary table");
}
