//! Starts servers on loopback and loads them with wrk.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crate::measure::{Outcome, command, folder, time};

pub struct Server {
    process: Child,
    url: String,
    /// A script for wrk, which makes the requests something else than plain GETs.
    pub script: Option<PathBuf>,
}

pub struct Load {
    pub requests: f64,
    pub per_second: f64,
}

/// Builds a project, whose path starts in `benches`, and serves its image.
pub fn serve(project: &str, scratch: &Path, variables: &[(&str, &str)]) -> Outcome<Server> {
    let image = format!("{project}.flb");
    time(
        command(scratch, "flint", &["build", "--no-cache", "-o", &image])
            .arg(folder().join(project)),
    )?;
    let mut flint = command(scratch, "flint", &["run", &image, "--addr", "127.0.0.1:0"]);
    flint.env_remove("FLINT_DATABASE_URL").env("FLINT_LOG", "off").envs(variables.iter().copied());
    Server::start(
        flint.stderr(File::options().create(true).append(true).open(scratch.join("log"))?),
    )
}

/// Bun uses one core, so each gets a process, and they share a port.
pub fn buns(script: &str, argument: &str) -> Outcome<Vec<Server>> {
    let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port().to_string();
    let start = |_| Server::start(&mut command(&folder(), "bun", &[script, &port, argument]));
    (0..std::thread::available_parallelism()?.get()).map(start).collect()
}

impl Server {
    /// The server must print its URL at the end of its first line.
    pub fn start(command: &mut Command) -> Outcome<Server> {
        let process = command
            .stdout(Stdio::piped())
            .spawn()
            .map_err(|error| format!("cannot run {command:?}: {error}"))?;
        let mut server = Server { process, url: String::new(), script: None };
        let mut line = String::new();
        BufReader::new(server.process.stdout.as_mut().ok_or("no output")?).read_line(&mut line)?;
        server.url = line.split_whitespace().last().ok_or("the server printed no URL")?.to_owned();
        Ok(server)
    }

    pub fn url_of(&self, path: &str) -> String {
        format!("{}{path}", self.url)
    }

    /// Any failed request fails the benchmark.
    pub fn load(&self, path: &str, connections: u32, seconds: u32) -> Outcome<Load> {
        let args =
            ["-t1".into(), format!("-c{connections}"), format!("-d{seconds}s"), self.url_of(path)];
        let mut wrk = command(Path::new("."), "wrk", &args);
        if let Some(script) = &self.script {
            wrk.arg("-s").arg(script);
        }
        let report = time(&mut wrk)?.output;
        if report.contains("Non-2xx") || report.contains("Socket errors") {
            return Err(format!("requests failed:\n{report}").into());
        }
        let number_in = |mark: &str| {
            let line = report.lines().find(|line| line.contains(mark));
            line.and_then(|line| line.split_whitespace().find_map(|word| word.parse().ok()))
                .ok_or("cannot read wrk's report")
        };
        Ok(Load { requests: number_in("requests in")?, per_second: number_in("Requests/sec")? })
    }

    /// The most memory that the process has held, as Linux reports it.
    pub fn peak_mib(&self) -> Outcome<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no VmHWM")?;
        Ok(peak.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// The mean rate for each pair of server and path. They take many short turns, so that a slow spell
/// of the machine hits them all alike.
pub fn rates<const N: usize>(targets: [(&Server, &str); N]) -> Outcome<[f64; N]> {
    const ROUNDS: u32 = 9;
    let mut means = [0.0; N];
    for _ in 0..ROUNDS {
        for ((server, path), mean) in targets.iter().zip(&mut means) {
            *mean += server.load(path, 64, 1)?.per_second / f64::from(ROUNDS);
        }
    }
    Ok(means)
}
