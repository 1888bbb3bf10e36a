//! Values arrive whole, or the call fails and has written nothing.

use super::Store;

on_both_engines! {
    an_ordinary_table_comes_back_from_returning
    columns_of_one_name_must_agree
    a_write_whose_rows_cannot_be_read_is_undone
}

fn an_ordinary_table_comes_back_from_returning(store: &Store) {
    let blob = store.pick("BLOB", "BYTEA");
    store.query(&format!(
        "CREATE TABLE t (at TIMESTAMP, day DATE, raw {blob}, price NUMERIC(9, 2))"
    ));
    let insert = r#"db.one, "INSERT INTO t VALUES ($1, $2, $3, $4) RETURNING *",
        "2024-05-06 07:08:09", "2024-05-06", r1, 9.95"#;
    let at = store.pick("2024-05-06 07:08:09", "2024-05-06T07:08:09Z");
    assert_eq!(
        store.outcomes(&[&insert.replace('\n', "")]),
        format!(r#"{{"at":"{at}","day":"2024-05-06","price":9.95,"raw":"AP8="}}"#)
    );
}

fn columns_of_one_name_must_agree(store: &Store) {
    assert_eq!(store.query("SELECT 1 AS id, 'a' AS b, 1 AS id"), r#"[{"b":"a","id":1}]"#);
    for sql in
        ["SELECT 1 AS id, 2 AS id", "SELECT NULL AS id, 2 AS id", "SELECT 2 AS id, NULL AS id"]
    {
        store.fails(sql, "column \"id\" comes twice");
    }
}

fn a_write_whose_rows_cannot_be_read_is_undone(store: &Store) {
    store.query("CREATE TABLE t (n INTEGER UNIQUE)");
    let twice = r#"db.query, "INSERT INTO t VALUES ($1), ($1 + 1) RETURNING n, 1 AS n", 1"#;
    assert_eq!(store.outcomes(&[twice, twice]), "database database");
    store.fails("INSERT INTO t VALUES (1) RETURNING n, 2 AS n", "comes twice");
    store.fails(
        store.pick("INSERT OR FAIL INTO t VALUES (1), (1)", "INSERT INTO t VALUES (1), (1)"),
        "",
    );
    let large = store.pick("hex(zeroblob(400000))", "repeat('ab', 400000)");
    let source =
        super::call("query", &format!("INSERT INTO t VALUES (1), (2) RETURNING {large}"), "");
    store.run(&source, &["--memory", "1MiB"]).ends(1, "memory limit");
    assert_eq!(store.query("SELECT * FROM t"), "[]");
}

#[test]
fn sqlite_refuses_what_it_would_change() {
    let store = Store::sqlite();
    store.fails("SELECT CAST(x'ff' AS TEXT) AS a", "column \"a\" holds text that is not UTF-8");
    assert_eq!(store.bound("SELECT $1 AS v", "12345678901234567891"), "invalid");
    assert_eq!(store.bound("SELECT $1 AS v", "9223372036854775807"), "9223372036854775807");
    assert_eq!(store.bound("SELECT json($1) AS v", r#""{""#), "invalid");
}

#[test]
fn sqlite_has_its_math_functions() {
    let store = Store::sqlite();
    store.query("CREATE TABLE t (n, root AS (sqrt(n)))");
    for (call, value) in [
        ("floor(2.5)", "2.0"),
        ("ceil(9007199254740993)", "9007199254740993"),
        ("trunc(' -2.5 ')", "-2.0"),
        ("power(2, '3')", "8.0"),
        ("log(100)", "2.0"),
        ("log(2, 8)", "3.0"),
        ("mod(7, -4)", "3.0"),
        ("degrees(pi())", "180.0"),
        (
            "coalesce(ln(0), sqrt(-1), mod(1, 0), exp('nan'), floor('1x'), log(1, 2), 'none')",
            "\"none\"",
        ),
    ] {
        assert_eq!(store.query(&format!("SELECT {call} AS v")), format!("[{{\"v\":{value}}}]"));
    }
}

#[test]
fn sqlite_notices_when_the_columns_change() {
    let read = r#"db.one, "SELECT * FROM t""#;
    let calls = [
        r#"db.exec, "CREATE TABLE t AS SELECT 1 AS a""#,
        read,
        read,
        r#"db.exec, "ALTER TABLE t RENAME a TO b""#,
        read,
    ];
    assert_eq!(Store::sqlite().outcomes(&calls), r#"0 {"a":1} {"a":1} 0 {"b":1}"#);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn every_type_comes_back_whatever_the_servers_settings() {
    let mut store = Store::postgres();
    store.query("CREATE TYPE mood AS ENUM ('a b', 'NULL')");
    store.query("CREATE DOMAIN euros AS numeric(20, 2)");
    let cases = [
        ("'2024-05-06 07:08:09.25+02'::timestamptz", r#""2024-05-06T05:08:09.25Z""#),
        ("'1850-01-01 00:00Z'::timestamptz", r#""1850-01-01T00:00:00Z""#),
        ("'9999-12-31 23:59:59Z'::timestamptz", r#""9999-12-31T23:59:59Z""#),
        ("'2024-02-29 23:59:59.000001'::timestamp", r#""2024-02-29T23:59:59.000001Z""#),
        ("'infinity'::timestamptz", r#""infinity""#),
        ("'2024-05-06'::date", r#""2024-05-06""#),
        ("'07:08:09'::time", r#""07:08:09""#),
        ("'1 day 02:03:04'::interval", r#""1 day 02:03:04""#),
        ("'10.0.0.0/8'::cidr", r#""10.0.0.0/8""#),
        ("'[1,3)'::int4range", r#""[1,3)""#),
        ("ROW(1, 'a b')", r#""(1,\"a b\")""#),
        (r"'\x005cff41'::bytea", r#""AFz/QQ==""#),
        ("0.1::float8 + 0.2", "0.30000000000000004"),
        ("0.1::real", "0.1"),
        ("-0.00012", "-0.00012"),
        ("'NaN'::numeric", "null"),
        ("1 / 3.0", "0.3333333333333333"),
        ("12.50::euros", "12.5"),
        ("12345678901234567891::numeric(20)", "12345678901234567891"),
        ("'[1]'::jsonb", "[1]"),
        ("pg_sleep(0)", "null"),
        ("'{}'::int[]", "[]"),
        ("'[0:1][1:2]={{1,NULL},{3,4}}'::int[]", "[[1,null],[3,4]]"),
        (r#"ARRAY['', 'NULL', NULL, 'a"\,{é}']"#, r#"["","NULL",null,"a\"\\,{é}"]"#),
        ("ARRAY['a b', 'NULL']::mood[]", r#"["a b","NULL"]"#),
        ("ARRAY[1.5::euros]", "[1.5]"),
        ("ARRAY['(1,1),(0,0)'::box, '(2,2),(0,0)']", r#"["(1,1),(0,0)","(2,2),(0,0)"]"#),
        (r#"ARRAY['{"a": true}'::jsonb]"#, r#"[{"a":true}]"#),
        ("ARRAY['2024-05-06 07:08Z'::timestamptz]", r#"["2024-05-06T07:08:00Z"]"#),
    ];
    let calls = cases.map(|(sql, _)| format!("db.one, {:?}", format!("SELECT {sql} AS v")));
    let calls = calls.each_ref().map(String::as_str);
    let expected = cases.map(|(_, value)| format!("{{\"v\":{value}}}")).join(" ");
    assert_eq!(store.outcomes(&calls), expected);

    for setting in [
        "DateStyle = 'SQL, DMY'",
        "TimeZone = 'Europe/Berlin'",
        "bytea_output = escape",
        "extra_float_digits = 0",
    ] {
        store.query(&format!("ALTER DATABASE postgres SET {setting}"));
    }
    assert_eq!(store.outcomes(&calls), expected);
    assert_eq!(store.query("SELECT '01/02/2024'::date::text AS v"), r#"[{"v":"01/02/2024"}]"#);
    let _pooler = store.behind_pooler();
    assert_eq!(store.outcomes(&calls), expected);

    for lossy in
        ["99999999999999.99::euros", "ARRAY[99999999999999.99::euros]", "(1e20 + 1)::numeric(30)"]
    {
        store.fails(&format!("SELECT {lossy} AS sum"), "column \"sum\" would lose digits");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_value_takes_the_form_of_its_place() {
    let store = Store::postgres();
    store.query("CREATE DOMAIN setting AS jsonb");
    store.query(
        "CREATE TABLE t (j jsonb, d setting, s text, n numeric, f float8, a text[], m int[])",
    );
    let stored = |column: &str, shown: &str, json: &str| {
        store.bound(&format!("INSERT INTO t ({column}) VALUES ($1) RETURNING {shown} AS v"), json)
    };
    for json in [r#""123""#, r#""dark""#, "5", "2.5", "true", "12345678901234567891", "[1]", "{}"] {
        assert_eq!([stored("j", "j", json), stored("d", "d", json)], [json, json]);
    }
    assert_eq!(stored("j", "j IS NULL", "null"), "true");
    assert_eq!(stored("s", "s", r#""123""#), r#""123""#);
    assert_eq!(stored("s", "s", "[1]"), r#""[1]""#);
    assert_eq!(stored("f", "f", "0.30000000000000004"), "0.30000000000000004");
    for number in ["12345678901234.56", "12345678901234567891", "0.30000000000000004"] {
        assert_eq!(stored("n", "n::text", number), format!("\"{number}\""));
        let indirectly = "INSERT INTO t (n, f) VALUES (coalesce($1, 0), $1) RETURNING n::text AS v";
        assert_eq!(store.bound(indirectly, number), format!("\"{number}\""));
    }
    for (column, json) in [("a", r#"["a\"\\,}",null,"NULL"]"#), ("m", "[[1,2],[3,4]]"), ("m", "[]")]
    {
        assert_eq!(stored(column, column, json), json);
    }
    let calls = [
        r#"db.one, "INSERT INTO t (j) VALUES ($1) RETURNING j", "123""#,
        r#"db.one, "INSERT INTO t (n, f) VALUES ($1, $2 + $3) RETURNING n::text, f", 12345678901234.56, 0.5, 1.0"#,
    ];
    assert_eq!(store.outcomes(&calls), r#"{"j":123} {"f":1.5,"n":"12345678901234.56"}"#);
}
