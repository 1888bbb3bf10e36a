//! A PostgreSQL server of a test's own, on loopback.

use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command, Stdio};

use crate::http::server::eventually;
use crate::support::Ran;

pub const PASSWORD: &str = "s3cret-word";

/// Stopped on drop.
pub struct Cluster {
    folder: tempfile::TempDir,
    pub port: u16,
}

impl Cluster {
    /// Needs `initdb`, `pg_ctl` and `openssl` on the `PATH`.
    pub fn start() -> Cluster {
        let port = free_port();
        let cluster = Cluster { folder: tempfile::tempdir().unwrap(), port };
        if cluster.is_root() {
            Ran::of(Command::new("chown").arg("postgres").arg(cluster.folder.path())).ends(0, "");
        }
        cluster.shell(&format!(
            "echo {PASSWORD} > password
             initdb -D data -U flint -E UTF8 --locale C -A scram-sha-256 --pwfile password --no-sync
             openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
                 -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
                 -keyout data/server.key -out data/server.crt
             printf \"%s\\n\" \"listen_addresses = '127.0.0.1'\" 'port = {port}' 'ssl = on' 'fsync = off' \
                 \"unix_socket_directories = ''\" >> data/postgresql.conf"
        )).ends(0, "");
        cluster.control("start");
        cluster
    }

    fn is_root(&self) -> bool {
        tempfile::tempfile().unwrap().metadata().unwrap().uid() == 0
    }

    /// PostgreSQL refuses to run as root.
    fn command(&self, script: &str) -> Command {
        let mut command = Command::new(if self.is_root() { "setpriv" } else { "env" });
        if self.is_root() {
            command.args(["--reuid", "postgres", "--regid", "postgres", "--init-groups"]);
        }
        command.args(["sh", "-ec", script]).current_dir(self.folder.path());
        command
    }

    pub fn shell(&self, script: &str) -> Ran {
        Ran::of(&mut self.command(script))
    }

    /// Adds settings, and restarts.
    pub fn configure(&self, settings: &str) {
        self.shell(&format!("echo \"{settings}\" >> data/postgresql.conf")).ends(0, "");
        self.control("restart");
    }

    /// Needs `pgbouncer` on the `PATH`.
    pub fn pooler(&self) -> Pooler {
        let (port, own) = (free_port(), self.port);
        let script = format!(
            "printf '%s\\n' [databases] 'app = host=127.0.0.1 port={own} dbname=postgres user=flint password={PASSWORD}' \
                 [pgbouncer] listen_addr=127.0.0.1 listen_port={port} unix_socket_dir= auth_type=any \
                 pool_mode=transaction default_pool_size=4 > pooler.ini
             exec pgbouncer pooler.ini"
        );
        let process = self.command(&script).stderr(Stdio::null()).spawn().unwrap();
        let pooler = Pooler { process, url: format!("postgres://flint@127.0.0.1:{port}/app") };
        assert!(eventually(|| TcpStream::connect(("127.0.0.1", port)).is_ok()), "no PgBouncer");
        pooler
    }

    pub fn control(&self, action: &str) {
        self.shell(&format!("pg_ctl -D data -l log -w -m fast {action}")).ends(0, "");
    }

    pub fn url(&self) -> String {
        format!("postgres://flint:{PASSWORD}@127.0.0.1:{}/postgres", self.port)
    }

    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.shell("pg_ctl -D data -m immediate stop");
    }
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Stopped on drop.
pub struct Pooler {
    process: Child,
    pub url: String,
}

impl Drop for Pooler {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
