//! Statements that fail under `ntry`.

use super::Store;

on_both_engines! {
    each_failure_has_its_kind_and_leaves_the_transaction_usable
    a_lost_transaction_refuses_statements_until_it_is_rolled_back
    savepoints_and_bytes_work_under_ntry
}

fn each_failure_has_its_kind_and_leaves_the_transaction_usable(store: &Store) {
    store.query(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE CHECK (name <> ''))",
    );
    store.query("CREATE TABLE child (id INTEGER REFERENCES t ON DELETE RESTRICT)");
    let calls = [
        "db.begin",
        r#"db.exec, "INSERT INTO t VALUES ($1, $2)", 1, "a""#,
        r#"db.exec, "INSERT INTO child VALUES (1)""#,
        r#"db.exec, "INSERT INTO t VALUES (1, 'b')""#,
        r#"db.one, "INSERT INTO t VALUES (2, 'b'), (3, 'a') RETURNING id""#,
        r#"db.exec, "INSERT INTO t VALUES (2, $1)", null"#,
        r#"db.exec, "INSERT INTO t VALUES (2, '')""#,
        r#"db.exec, "INSERT INTO child VALUES (9)""#,
        r#"db.exec, "DELETE FROM t""#,
        r#"db.exec, "INSERT INTO t VALUES ($1, 'c')", "two""#,
        r#"db.exec, "SELECT $1""#,
        r#"db.exec, "COMMIT""#,
        r#"db.exec, "SELEC 1""#,
        r#"db.query, "SELECT 1 AS a, 2 AS a FROM t, t AS u""#,
        r#"db.one, "INSERT INTO t VALUES (7, 'x') RETURNING id, name AS id""#,
        "db.begin",
        r#"db.exec, "INSERT INTO t VALUES (4, 'd')""#,
        "db.commit",
    ];
    let kinds = "null 1 1 unique unique not_null check foreign_key foreign_key invalid invalid \
                 invalid database database database database 1 null";
    assert_eq!(store.outcomes(&calls), kinds);
    assert_eq!(store.query("SELECT id FROM t ORDER BY id"), r#"[{"id":1},{"id":4}]"#);
}

fn a_lost_transaction_refuses_statements_until_it_is_rolled_back(store: &Store) {
    store.query("CREATE TABLE t (id INTEGER PRIMARY KEY, up INTEGER REFERENCES t DEFERRABLE INITIALLY DEFERRED)");
    let (loss, kind) = store.pick(
        (r#"db.exec, "INSERT OR ROLLBACK INTO t (id) VALUES (1)""#, "unique"),
        (r#"db.exec, "DO $$ BEGIN RAISE serialization_failure; END $$""#, "retry"),
    );
    let (insert, orphan) = (
        r#"db.exec, "INSERT INTO t (id) VALUES (1)""#,
        r#"db.exec, "INSERT INTO t VALUES (2, 9)""#,
    );
    let calls = ["db.begin", insert, loss, insert, "db.commit", insert, "db.rollback"];
    assert_eq!(store.outcomes(&calls), format!("null 1 {kind} database database database null"));
    let calls = ["db.begin", orphan, "db.commit", insert, "db.rollback", insert];
    assert_eq!(store.outcomes(&calls), "null 1 foreign_key database null 1");
    assert_eq!(store.outcomes(&[orphan, insert]), "foreign_key unique");
    assert_eq!(store.query("SELECT id FROM t"), r#"[{"id":1}]"#);
}

fn savepoints_and_bytes_work_under_ntry(store: &Store) {
    store.query(store.pick("CREATE TABLE t (raw BLOB)", "CREATE TABLE t (raw BYTEA)"));
    let insert = r#"db.exec, "INSERT INTO t VALUES ($1)", r1"#;
    let calls = [
        "db.begin",
        insert,
        r#"db.exec, "SAVEPOINT mine""#,
        insert,
        r#"db.exec, "ROLLBACK TO mine""#,
        r#"db.exec, "RELEASE mine""#,
        "db.commit",
        r#"db.query, "SELECT length(raw) AS n FROM t WHERE raw = $1", r1"#,
    ];
    assert_eq!(store.outcomes(&calls), r#"null 1 0 1 0 0 null [{"n":2}]"#);
}
