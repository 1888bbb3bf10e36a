//! URLs mean what they mean to other tools.

use std::process::Command;

use super::Store;
use super::cluster::PASSWORD;
use crate::support::Ran;

#[test]
fn a_bad_url_is_explained_without_its_password() {
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let postgres = |options: &str| format!("postgres://a:{PASSWORD}@{closed}/a?{options}");
    for (url, status, words) in [
        (format!("mysql://a:{PASSWORD}@{closed}"), 2, "must be `sqlite:PATH`"),
        (postgres(&format!("{PASSWORD}=1")), 2, "malformed"),
        (postgres("sslcrl=a"), 2, "`sslcrl` is not supported"),
        (postgres("pgbouncer=true"), 2, "`pgbouncer` is not supported"),
        (postgres("gssencmode=require"), 2, "`gssencmode` must be"),
        (postgres("sslmode=prefer&sslrootcert=system"), 2, "`verify-full`"),
        (postgres("port=70000"), 2, "`port` must be"),
        (postgres(""), 1, "cannot open the database"),
        ("sqlite:absent/a.db".into(), 1, "absent/a.db"),
        ("sqlite://".into(), 2, "must be `sqlite:PATH`"),
        ("sqlite:a.db?_journal=WAL".into(), 2, "`_journal` is not supported"),
        ("sqlite:a.db?mode=w".into(), 2, "`mode` must be"),
        ("sqlite:a.db?mode=rw".into(), 1, "cannot open the database: a.db"),
    ] {
        let ran = Store { url, ..Store::sqlite() }.run("ncall db.begin", &[]).ends(status, words);
        assert!(!ran.stderr.contains(PASSWORD));
    }
}

#[test]
fn sqlites_options_are_followed_unless_a_file_has_the_whole_name() {
    let mut store = Store::sqlite();
    store.sandbox.write("migrations/1_t.sql", "CREATE TABLE t AS SELECT 1 AS n");
    store.url = "sqlite://my%20app.db?mode=rwc".into();
    store.query("UPDATE t SET n = 2");
    store.url = "sqlite:my app.db?mode=ro".into();
    assert_eq!(store.query("SELECT n FROM t"), r#"[{"n":2}]"#);
    store.fails("UPDATE t SET n = 3", "readonly");

    for memory in ["sqlite::memory:", "sqlite:file::memory:", "sqlite:my app.db?mode=memory"] {
        store.url = memory.into();
        assert_eq!(store.query("UPDATE t SET n = n + 10 RETURNING n"), r#"[{"n":11}]"#);
    }
    std::fs::rename(store.sandbox.path("my app.db"), store.sandbox.path("old%20.db?a=b")).unwrap();
    store.url = "sqlite:old%20.db?a=b".into();
    assert_eq!(store.query("SELECT n FROM t"), r#"[{"n":2}]"#);
}

const IS_ENCRYPTED: &str = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";

/// Whether the connection is encrypted, or nothing if there is none. psql must say the same.
#[track_caller]
fn connects(store: &Store, url: &str, variables: &[(&str, &str)]) -> Option<bool> {
    store.sandbox.write("main.fl", super::shown("one", IS_ENCRYPTED, ""));
    let mut psql = Command::new("psql");
    psql.args(["-XAtw", url, "-c", IS_ENCRYPTED]);
    let [ours, theirs] = [store.sandbox.command(&["run", "main.fl"]), psql].map(|mut command| {
        let folder = store.cluster().path("");
        command.env("FLINT_DATABASE_URL", url).env("HOME", &folder).envs(variables.iter().copied());
        Ran::of(command.env("FLINT_CACHE_DIR", store.sandbox.cache()))
    });
    let answer = |ran: &Ran| (ran.status == Some(0)).then(|| !ran.stdout.contains('f'));
    assert_eq!(answer(&ours), answer(&theirs), "{url}: {ours:?} {theirs:?}");
    assert!(!ours.stderr.contains(PASSWORD));
    answer(&ours)
}

#[test]
#[ignore = "needs PostgreSQL"]
fn options_and_variables_are_those_of_libpq() {
    let store = Store::postgres();
    let (url, port) = (&store.url, store.cluster().port.to_string());
    for (options, outcome) in [
        ("", Some(true)),
        ("sslmode=disable", Some(false)),
        ("sslmode=allow", Some(false)),
        ("channel_binding=require&ssl_max_protocol_version=TLSv1.2", Some(true)),
        ("channel_binding=require&sslmode=disable", None),
        ("target_session_attrs=primary&keepalives_count=3&application_name=me@shop", Some(true)),
        ("target_session_attrs=prefer-standby&sslcert=none&client_encoding=utf8", Some(true)),
        ("target_session_attrs=read-only", None),
        ("password=wrong", None),
    ] {
        assert_eq!(connects(&store, &format!("{url}?{options}"), &[]), outcome, "{options}");
    }
    assert_eq!(connects(&store, url, &[("PGSSLMODE", "disable")]), Some(false));
    assert_eq!(
        connects(&store, &format!("{url}?sslmode=require"), &[("PGSSLMODE", "disable")]),
        Some(true)
    );

    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    assert_eq!(connects(&store, &url.replace('@', &format!("@{closed},")), &[]), Some(true));
    let place = [
        ("PGHOST", "127.0.0.1"),
        ("PGPORT", &port),
        ("PGUSER", "flint"),
        ("PGDATABASE", "postgres"),
    ];
    let with =
        |name, value| connects(&store, "postgres://", &[&place[..], &[(name, value)]].concat());
    assert_eq!((with("PGPASSWORD", PASSWORD), with("PGAPPNAME", "a")), (Some(true), None));
    store
        .cluster()
        .shell(&format!("umask 77; echo '*:1:*:*:no\n*:{port}:*:flint:{PASSWORD}' > passwords"));
    assert_eq!(with("PGPASSFILE", &store.cluster().path("passwords")), Some(true));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn certificates_are_accepted_and_refused_as_libpq_does() {
    let mut store = Store::postgres();
    let cluster = store.cluster();
    // The first four are made as in PostgreSQL's manual.
    let script = "exec 2>&1; new='openssl req -new -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256'
        sign() { name=$1 by=$2; shift 2; openssl x509 -req -in s.csr -CA $by.crt -CAkey $by.key -out $name.crt $@; cp s.key $name.key; }
        $new -x509 -out self.crt -keyout self.key -subj /CN=localhost
        $new -x509 -out root.crt -keyout root.key -subj /CN=root
        $new -out s.csr -keyout s.key -subj /CN=localhost
        sign signed root
        echo subjectAltName=DNS:db.internal > ext; sign named root -extfile ext
        sign expired root -days -1
        $new -out s.csr -keyout s.key -subj /CN=other; sign other root
        $new -out s.csr -keyout s.key -subj /CN=localhost; sign forged other; cat other.crt >> forged.crt
        $new -out s.csr -keyout s.key -subj /CN=flint; sign client root
        chmod 600 *.key";
    cluster.shell(script).ends(0, "");
    let url = store.url.replace("127.0.0.1", "localhost") + "?hostaddr=127.0.0.1";
    let (yes, plain) = (Some(true), Some(false));
    for (certificate, root, outcomes) in [
        ("self", "self", [yes, yes, yes, yes]),
        ("self", "root", [plain, None, None, None]),
        ("signed", "root", [yes, yes, yes, yes]),
        ("named", "root", [yes, yes, yes, None]),
        ("other", "root", [yes, yes, yes, None]),
        ("expired", "root", [plain, None, None, None]),
        ("forged", "root", [plain, None, None, None]),
    ] {
        cluster.configure(&format!(
            "ssl_cert_file = '../{certificate}.crt'\nssl_key_file = '../{certificate}.key'"
        ));
        let root = cluster.path(&format!("{root}.crt"));
        let found = ["prefer", "require", "verify-ca", "verify-full"]
            .map(|mode| connects(&store, &format!("{url}&sslmode={mode}&sslrootcert={root}"), &[]));
        assert_eq!(found, outcomes, "{certificate}");
        let old = format!("{url}&sslmode=require&ssl_max_protocol_version=TLSv1.2");
        assert_eq!(connects(&store, &old, &[]), yes);
    }

    cluster.shell("echo 'hostssl all all all cert' > data/pg_hba.conf").ends(0, "");
    cluster.configure("ssl_ca_file = '../root.crt'");
    let identity =
        format!("sslcert={}&sslkey={}", cluster.path("client.crt"), cluster.path("client.key"));
    assert_eq!(connects(&store, &url, &[]), None);
    assert_eq!(connects(&store, &format!("{url}&sslmode=allow&{identity}"), &[]), yes);
    for options in ["sslmode=verify-ca", "sslrootcert=system"] {
        store.url = format!("{url}&{identity}&{options}");
        store.fails("SELECT 1", "certificate");
    }
}
