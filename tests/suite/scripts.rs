//! Runs the programs under `fixtures/`, from source and from an image and on both engines,
//! against their comments:
//!
//! ```text
//! ; expect: TEXT                  the next line of output
//! ; expect runtime error: TEXT    on the line that fails; the message holds TEXT
//! ; expect compile error          on each line that is refused
//! ; args: FLAGS                   added to `flint run`
//! ```
//!
//! Folders named `lib` hold files that the programs use.

use std::path::Path;

use crate::support::{Ran, Sandbox, files_below, fixture};

#[derive(Default)]
struct Expected {
    output: String,
    status: i32,
    words: String,
    error_lines: Vec<usize>,
    args: Vec<String>,
}

impl Expected {
    fn read(source: &str) -> Expected {
        let mut expected = Expected::default();
        for (line, number) in source.lines().zip(1..) {
            let after = |mark| line.split_once(mark).map(|(_, rest)| rest);
            if let Some(text) = after("; expect:") {
                expected.output += &format!("{}\n", text.strip_prefix(' ').unwrap_or(text));
            } else if let Some(text) = after("; expect runtime error") {
                expected.words = text.trim_start_matches([':', ' ']).to_owned();
                (expected.status, expected.error_lines) = (1, vec![number]);
            } else if after("; expect compile error").is_some() {
                expected.status = 3;
                expected.error_lines.push(number);
            } else if let Some(args) = after("; args:") {
                expected.args = args.split_whitespace().map(String::from).collect();
            }
        }
        expected
    }

    fn holds_for(&self, ran: &Ran, file_name: &str) -> bool {
        // The quoted source line and the file's name hold the expected words too.
        let mut message = ran.stderr.lines().filter(|line| !line.contains("; expect"));
        let names_line = |number| {
            let mut places =
                ran.stderr.split(&format!("{file_name}:{number}")).skip(1).collect::<Vec<_>>();
            places.retain(|rest| !rest.starts_with(|c: char| c.is_ascii_digit()));
            !places.is_empty()
        };
        ran.status == Some(self.status)
            && ran.stdout == self.output
            && (self.words.is_empty()
                || message
                    .any(|line| line.replace(&format!("{file_name}:"), "").contains(&self.words)))
            && self.error_lines.iter().all(names_line)
    }
}

fn failures_of(sandbox: &Sandbox, path: &Path) -> Vec<String> {
    let expected = Expected::read(&std::fs::read_to_string(path).unwrap());
    let (source, name) = (path.to_str().unwrap(), path.file_name().unwrap().to_str().unwrap());
    let mut targets = vec![source];
    if expected.status != 3 {
        let built = sandbox.flint(&["build", source, "-o", "case.flb"]);
        if built.status != Some(0) {
            return vec![format!("{source} does not build: {}", built.stderr)];
        }
        targets.push("case.flb");
    }
    let failure = |(target, jit): (&str, &str)| {
        let mut command = sandbox.command(&["run", target]);
        let ran = Ran::of(command.args(&expected.args).env("FLINT_JIT", jit));
        (!expected.holds_for(&ran, name)).then(|| format!("{source} as {target}, {jit}: {ran:?}"))
    };
    let runs = targets.into_iter().flat_map(|target| [(target, "off"), (target, "always")]);
    runs.filter_map(failure).collect()
}

fn check_folder(folder: &str) {
    let sandbox = Sandbox::new();
    let mut programs = files_below(&fixture(folder));
    programs.retain(|path| {
        path.extension().is_some_and(|end| end == "fl") && !path.parent().unwrap().ends_with("lib")
    });
    assert!(!programs.is_empty());
    let failures: Vec<_> = programs.iter().flat_map(|path| failures_of(&sandbox, path)).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn conformance_scripts() {
    check_folder("conformance/scripts");
}

#[test]
#[cfg(target_os = "linux")]
fn conformance_extensions() {
    check_folder("conformance/extensions");
}

#[test]
fn conformance_additions() {
    check_folder("conformance/additions");
}

#[test]
fn language_scripts() {
    check_folder("language");
}

#[test]
fn examples_print_their_recorded_output() {
    let sandbox = Sandbox::new();
    let mut outputs = files_below(&fixture("examples"));
    outputs.retain(|path| path.extension().is_some_and(|end| end == "out"));
    // That one names glibc's library.
    outputs.retain(|path| cfg!(target_os = "linux") || !path.ends_with("mantissa.out"));
    assert!(outputs.len() >= 4);
    for output in outputs {
        let source = output.with_extension("fl");
        let mut command = sandbox.command(&["build", source.to_str().unwrap(), "-o", "x.flb"]);
        if let Ok(input) = std::fs::File::open(output.with_extension("in")) {
            command.stdin(input);
        }
        command.arg("--run").args(Expected::read(&std::fs::read_to_string(&source).unwrap()).args);
        assert_eq!(
            Ran::of(&mut command).ends(0, "Built").stdout,
            std::fs::read_to_string(&output).unwrap()
        );
    }
}
