//! What the tests share: fixtures, property runs, and the `flint` binary in a folder of its own.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestCaseResult, TestRunner};

/// Checks a property on the same cases every time. `PROPTEST_CASES` asks for another count.
#[track_caller]
pub fn for_all<S: Strategy>(cases: u32, inputs: S, test: impl Fn(S::Value) -> TestCaseResult) {
    let asked = std::env::var("PROPTEST_CASES").ok().and_then(|count| count.parse().ok());
    let config = Config {
        cases: asked.unwrap_or(cases),
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 300,
        ..Config::default()
    };
    if let Err(error) = TestRunner::new(config).run(&inputs, test) {
        panic!("{error}");
    }
}

pub fn fixture(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(path)
}

/// Every file below a folder, in order.
pub fn files_below(folder: &Path) -> Vec<PathBuf> {
    let mut entries: Vec<_> =
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    entries.sort();
    entries
        .into_iter()
        .flat_map(|path| if path.is_dir() { files_below(&path) } else { vec![path] })
        .collect()
}

#[derive(Debug)]
pub struct Ran {
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    /// Asserts the exit status, and that standard error holds the words.
    #[track_caller]
    pub fn ends(self, status: i32, words: &str) -> Ran {
        let holds = self.status == Some(status) && self.stderr.contains(words);
        assert!(holds, "wanted status {status} and {words:?}, found {self:?}");
        self
    }

    pub fn of(command: &mut Command) -> Ran {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Ran {
            status: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}

/// A temporary working folder, with a build cache of its own beside it.
pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Sandbox {
        let sandbox = Sandbox(tempfile::tempdir().unwrap());
        fs::create_dir(sandbox.path("")).unwrap();
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join("work").join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn cache(&self) -> PathBuf {
        self.0.path().join("cache")
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_flint"));
        for name in [
            "FLINT_ADDR",
            "ASMB_ADDR",
            "FLINT_LOG",
            "FLINT_JIT",
            "FLINT_DATABASE_URL",
            "FLINT_SECRET",
            "CLICOLOR_FORCE",
        ] {
            command.env_remove(name);
        }
        command.args(args).current_dir(self.path("")).env("FLINT_CACHE_DIR", self.cache());
        command.stdin(Stdio::null());
        command
    }

    /// Compiles C source to a shared library.
    pub fn c_library(&self, name: &str, source: &str) {
        self.write("library.c", source);
        let mut compiler = Command::new("cc");
        compiler.args(["-shared", "-fPIC", "library.c", "-o", name]).current_dir(self.path(""));
        Ran::of(&mut compiler).ends(0, "");
    }

    /// Runs source text, as `main.fl`, with these flags.
    pub fn run(&self, source: &str, flags: &[&str]) -> Ran {
        self.write("main.fl", source);
        self.flint(&[&["run", "main.fl"], flags].concat())
    }

    pub fn flint(&self, args: &[&str]) -> Ran {
        Ran::of(&mut self.command(args))
    }
}
