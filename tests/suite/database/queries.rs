//! What the natives take and give.

use flint::{Database, Fault, Natives, Program, Vm};

use super::{Store, call, shown};

on_both_engines! {
    values_bind_by_number_and_come_back
    misuse_is_an_error_with_its_line
    a_run_that_does_not_commit_rolls_back
    a_query_ends_at_the_deadline_and_at_the_memory_limit
}

fn values_bind_by_number_and_come_back(store: &Store) {
    let source = [
        "mov r1, 0x7FFFFFFFFFFFFFFF\nmov r2, 2.5\nmov r3, \"'; DROP TABLE t; -- é $1\"\n\
         ncallr r4, json.bool, r1\nncallr r5, json.null\nmov r6, \"{\\\"a\\\": [1]}\"\nncallr r6, json.parse, r6\n",
        &shown(
            "exec",
            "CREATE TABLE t (i BIGINT, f FLOAT, s TEXT, b BOOLEAN, n INTEGER, j TEXT)",
            "",
        ),
        &shown(
            "one",
            "INSERT INTO t VALUES ($6, $5, $4, $3, $2, $1) RETURNING *",
            ", r6, r5, r4, r3, r2, r1",
        ),
        &shown("exec", "INSERT INTO t (n) VALUES ($1), (7)", ", r9"),
        &shown("exec", "CREATE INDEX by_n ON t (n)", ""),
        &shown("exec", "SELECT * FROM t", ""),
        &shown("one", "SELECT $2 AS a, $1 AS b, $2 AS c, '$3' AS d", ", r1, r2"),
        &shown("query", "SELECT n FROM t WHERE n >= $1 ORDER BY n", ", r9"),
        &shown("one", "SELECT n FROM t WHERE n < 0", ""),
        &shown("one", "UPDATE t SET n = 5 RETURNING n", ""),
        &shown("one", "SELECT SUM(n) AS sum, SUM(i) AS large, AVG(n) / 4 AS mean FROM t", ""),
    ];
    let printed = store.run(&source.concat(), &[]).ends(0, "").stdout;
    let expected = [
        "0",
        r#"{"b":true,"f":2.5,"i":9223372036854775807,"j":"{\"a\":[1]}","n":null,"s":"'; DROP TABLE t; -- é $1"}"#,
        "2",
        "0",
        "0",
        r#"{"a":2.5,"b":9223372036854775807,"c":2.5,"d":"$3"}"#,
        r#"[{"n":0},{"n":7}]"#,
        "null",
        r#"{"n":5}"#,
        r#"{"large":9223372036854775807,"mean":1.25,"sum":15}"#,
    ];
    assert_eq!(printed.lines().collect::<Vec<_>>(), expected);
}

fn misuse_is_an_error_with_its_line(store: &Store) {
    store.query("CREATE TABLE parent (id INTEGER PRIMARY KEY)");
    store.query("CREATE TABLE child (id INTEGER REFERENCES parent DEFERRABLE INITIALLY DEFERRED)");
    let built =
        "mov r0, \"SELECT 1\"\nmov r1, \"\"\nncallr r0, string.concat, r0, r1\nncall db.one, r0\n";
    for jit in ["off", "always"] {
        store.run(built, &["--jit", jit]).ends(1, "must be a string literal");
        let short = call("one", "SELECT 1", "") + &call("exec", "VACUUM", "");
        store.run(&short, &["--jit", jit]).ends(0, "");
    }
    for (source, words) in [
        (built.to_owned(), "must be a string literal"),
        (call("one", "SELEC 1", ""), "syntax error"),
        (call("one", "SELECT $1, $2", ", r1"), "takes 2 values, found 1"),
        (call("exec", "SELECT 1; SELECT 2", ""), "ultiple"),
        (call("exec", "COPY parent FROM stdin", ""), "only in a migration"),
        (
            call("one", "INSERT INTO child VALUES (1) RETURNING id", ""),
            store.pick("FOREIGN KEY", "foreign key"),
        ),
        (call("exec", "/* now */ begin", ""), "use `db.begin`"),
        ("ncall db.commit\n".into(), "no transaction is open"),
        ("ncall db.begin\nncall db.begin\n".into(), "already open"),
    ] {
        let place = format!("main.fl:{}", source.lines().count());
        store.run(&source, &[]).ends(1, words).ends(1, &place);
    }
}

fn a_run_that_does_not_commit_rolls_back(store: &Store) {
    store.query("CREATE TABLE t (n INTEGER)");
    let open = format!("ncall db.begin\n{}", call("exec", "INSERT INTO t VALUES (1)", ""));
    let database = Database::new(&store.url).unwrap();
    let vm = |rest: &str| {
        let image = flint::compile(&format!("{open}{rest}")).unwrap();
        Vm::new(&Program::new(&image, Natives::new().register_database(&database)))
    };
    // They stay alive, so that it is the run's end that rolls back.
    let mut vms = ["", "ncall db.rollback", "leave", "ncall db.commit", "spin: jmp spin"].map(vm);
    assert_eq!(vms.each_mut().map(|vm| vm.run().is_ok()), [true, true, false, true, false]);
    assert!(matches!(vms[4].resume().unwrap_err().fault(), Fault::NotResumable));
    assert_eq!(store.query("UPDATE t SET n = 2 RETURNING n"), r#"[{"n":2}]"#);
}

fn a_query_ends_at_the_deadline_and_at_the_memory_limit(store: &Store) {
    let endless = "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c)";
    let count = call("one", &format!("{endless} SELECT COUNT(*) FROM c"), "");
    store.run(&count, &["--timeout", "300ms"]).ends(1, "timeout of 300ms");
    let all = call("query", &format!("{endless} SELECT n FROM c"), "");
    store.run(&all, &["--memory", "1MiB"]).ends(1, "memory limit");
}

#[test]
fn the_default_database_is_opened_only_when_it_is_used() {
    let Store { sandbox, .. } = Store::sqlite();
    sandbox.run("hlt", &[]).ends(0, "");
    assert!(!sandbox.path("shop.db").exists());
    let ran = sandbox.run(&shown("one", "PRAGMA journal_mode", ""), &[]).ends(0, "");
    assert_eq!(ran.stdout, "{\"journal_mode\":\"wal\"}\n");
    assert!(sandbox.path("shop.db").exists());
    let huge = call("one", "SELECT length(hex(zeroblob(200000000)))", "");
    sandbox.run(&huge, &["--memory", "1MiB"]).ends(1, "memory limit");
    sandbox.run(&call("one", "SELECT ?", ", r0"), &[]).ends(1, "placeholders as $1");
}
