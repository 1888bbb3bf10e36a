//! A PostgreSQL server of a test's own, on loopback.

use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use crate::support::Ran;

pub const PASSWORD: &str = "s3cret-word";

/// Stopped on drop.
pub struct Cluster {
    folder: tempfile::TempDir,
    port: u16,
}

impl Cluster {
    /// Needs `initdb`, `pg_ctl` and `openssl` on the `PATH`.
    pub fn start() -> Cluster {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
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
    fn shell(&self, script: &str) -> Ran {
        let mut command = Command::new(if self.is_root() { "setpriv" } else { "env" });
        if self.is_root() {
            command.args(["--reuid", "postgres", "--regid", "postgres", "--init-groups"]);
        }
        Ran::of(command.args(["sh", "-ec", script]).current_dir(self.folder.path()))
    }

    pub fn control(&self, action: &str) {
        self.shell(&format!("pg_ctl -D data -l log -w -m fast {action}")).ends(0, "");
    }

    pub fn url(&self) -> String {
        format!("postgres://flint:{PASSWORD}@127.0.0.1:{}/postgres", self.port)
    }

    pub fn certificate(&self) -> String {
        self.folder.path().join("data/server.crt").display().to_string()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.shell("pg_ctl -D data -m immediate stop");
    }
}
