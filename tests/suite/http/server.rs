//! A running `flint run` or `flint serve`.

use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::client::{Connection, PATIENCE, Response};
use crate::support::{Ran, Sandbox};

pub type Variables<'a> = &'a [(&'a str, &'a str)];

pub const SECRET: (&str, &str) = ("FLINT_SECRET", "a key that is long enough for sessions");

/// Waits for a condition, and says whether it came.
#[must_use]
pub fn eventually(mut holds: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if holds() {
            return true;
        }
        thread::sleep(Duration::from_millis(10));
    }
    false
}

/// What a pipe has given so far.
struct Transcript {
    text: Arc<Mutex<String>>,
    reader: JoinHandle<()>,
}

impl Transcript {
    fn of(pipe: impl Read + Send + 'static) -> Transcript {
        let text = Arc::<Mutex<String>>::default();
        let shared = text.clone();
        let reader = thread::spawn(move || {
            for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
                *shared.lock().unwrap() += &(String::from_utf8_lossy(&line) + "\n");
            }
        });
        Transcript { text, reader }
    }

    fn text(&self) -> String {
        self.text.lock().unwrap().clone()
    }

    #[track_caller]
    fn wait_for(&self, words: &str, times: usize) {
        let came = eventually(|| self.text().matches(words).count() >= times);
        assert!(came, "wanted {words:?} {times} times, found:\n{}", self.text());
    }
}

/// Killed on drop.
pub struct Server {
    pub address: SocketAddr,
    child: Child,
    stdout: Transcript,
    stderr: Transcript,
    /// Its folder, unless the test keeps that.
    sandbox: Option<Sandbox>,
}

impl Server {
    /// Runs `flint` with these arguments, on a free port unless they or the variables name one.
    pub fn start(sandbox: &Sandbox, args: &[&str], variables: Variables) -> Server {
        let mut command = sandbox.command(args);
        Server::spawn(command.env("FLINT_ADDR", "127.0.0.1:0").envs(variables.iter().copied()))
    }

    /// Serves one source file, `app.fl`, with `flint run` and these flags.
    pub fn of(source: &str, flags: &[&str]) -> Server {
        let sandbox = Sandbox::new();
        sandbox.write("app.fl", source);
        let mut server = Server::start(&sandbox, &[&["run", "app.fl"], flags].concat(), &[]);
        server.sandbox = Some(sandbox);
        server
    }

    /// The command must name an address on loopback.
    pub fn spawn(command: &mut Command) -> Server {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let stdout = Transcript::of(child.stdout.take().unwrap());
        let stderr = Transcript::of(child.stderr.take().unwrap());
        // Made first, so that a failure below kills the process.
        let address = ([127, 0, 0, 1], 0).into();
        let mut server = Server { address, child, stdout, stderr, sandbox: None };
        let _ = eventually(|| !server.output().is_empty() || server.stderr.reader.is_finished());
        let output = server.output();
        let url = output.lines().next().and_then(|line| line.split_once("http://"));
        let (_, address) = url.unwrap_or_else(|| panic!("no address; the log: {}", server.log()));
        server.address = address.parse().unwrap();
        assert!(server.address.ip().is_loopback());
        server
    }

    pub fn connect(&self) -> Connection {
        Connection::to(self.address)
    }

    #[track_caller]
    pub fn get(&self, target: &str) -> Response {
        self.connect().get(target)
    }

    /// One request, such as `"POST /tasks"`, on a connection of its own.
    #[track_caller]
    pub fn request(&self, line: &str, headers: &[(&str, &str)], body: &[u8]) -> Response {
        self.connect().request(line, headers, body)
    }

    /// Standard error so far. A request's line can arrive after its response.
    pub fn log(&self) -> String {
        self.stderr.text()
    }

    /// Standard output so far.
    pub fn output(&self) -> String {
        self.stdout.text()
    }

    #[track_caller]
    pub fn wait_for_log(&self, words: &str, times: usize) {
        self.stderr.wait_for(words, times);
    }

    #[track_caller]
    pub fn wait_for_output(&self, words: &str, times: usize) {
        self.stdout.wait_for(words, times);
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Sends a signal such as `"HUP"`.
    pub fn signal(&self, name: &str) {
        let script = format!("kill -s {name} {}", self.pid());
        Ran::of(Command::new("sh").args(["-c", &script])).ends(0, "");
    }

    /// Waits for the process to end, and gives all that it wrote.
    #[track_caller]
    pub fn wait(mut self) -> Ran {
        let ended = eventually(|| {
            let pipes = [&self.stdout, &self.stderr];
            pipes.iter().all(|pipe| pipe.reader.is_finished())
        });
        assert!(ended, "it is still running; the log: {}", self.log());
        Ran { status: self.child.wait().unwrap().code(), stdout: self.output(), stderr: self.log() }
    }

    /// Ends it with SIGTERM, which must succeed, and gives the whole log.
    #[track_caller]
    pub fn stop(self) -> String {
        self.signal("TERM");
        self.wait().ends(0, "").stderr
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The source of a `GET` route that answers with a fixed text.
pub fn text_route(path: &str, text: &str) -> String {
    format!("route GET \"{path}\" -> text\ntext: mov r0, \"{text}\"\nncall http.text, r0\nret\n")
}
