//! The checker and the language server, beside the compiler.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::Stdio;
use std::time::Instant;

use serde_json::{Value, json};

use crate::large::{FLINT, repeat};
use crate::measure::{Outcome, best_of, command};

/// Ten lines, of which each function calls the one before it.
const CALLING: &str = "g#:
    enter r8, n
    ncallr n, string.from_int, r0
    jz r0, .done
    call g@, r0, n
    ncallr r8, json.object, \"a\", n
    add r0, r0, #
.done:
    leave
    ret
";

fn program(lines: usize) -> String {
    let function =
        |n: usize| CALLING.replace('#', &n.to_string()).replace('@', &(n / 2).to_string());
    format!(
        "hlt\n{}{}",
        repeat(FLINT, '#', lines / 2),
        (0..lines / 20).map(function).collect::<String>()
    )
}

pub fn run() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let here = scratch.path();
    let mut last = None;
    for lines in [10_000, 100_000, 1_000_000] {
        fs::write(here.join("main.fl"), program(lines))?;
        let commands =
            [&["build", "main.fl", "--no-cache"][..], &["check", "main.fl", "--deny-warnings"]];
        let [compile, check] = best_of(5, commands.map(|it| command(here, "flint", it)), "")?;
        let growth =
            last.replace(check).map(|last| format!(", {:.1} times a tenth of it", check / last));
        println!(
            "check {lines:7} lines {:7.1} ms  {:4.2} times as long as compiling{}",
            check * 1e3,
            check / compile,
            growth.unwrap_or_default()
        );
        if lines == 10_000 {
            let edit = edit(here, &program(lines))?;
            println!(
                "an edit in them     {:7.1} ms  {:4.2} times as long as compiling",
                edit * 1e3,
                edit / compile
            );
        }
    }
    Ok(())
}

/// The median time from a change to its diagnostics.
fn edit(folder: &Path, text: &str) -> Outcome<f64> {
    let mut server =
        command(folder, "flint", &["lsp"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let (mut input, output) = server.stdin.take().zip(server.stdout.take()).ok_or("no pipes")?;
    let mut output = BufReader::new(output);
    let mut exchange = |message: Value| -> Outcome<f64> {
        let (message, mut header, start) = (message.to_string(), String::new(), Instant::now());
        input
            .write_all(format!("Content-Length: {}\r\n\r\n{message}", message.len()).as_bytes())?;
        output.read_line(&mut header).and_then(|_| output.read_line(&mut header))?;
        output.read_exact(&mut vec![
            0;
            header
                .trim()
                .trim_start_matches("Content-Length: ")
                .parse()?
        ])?;
        Ok(start.elapsed().as_secs_f64())
    };
    let document = json!({"uri": format!("file://{}/main.fl", folder.display())});
    exchange(json!({"id": 1, "method": "initialize"}))?;
    exchange(
        json!({"method": "textDocument/didOpen", "params": {"textDocument": {"uri": document["uri"], "text": text}}}),
    )?;
    let change = |n| {
        let changes = json!([{"text": format!("{text}inc r{n}")}]);
        exchange(
            json!({"method": "textDocument/didChange", "params": {"textDocument": document, "contentChanges": changes}}),
        )
    };
    let mut times = (0..15).map(change).collect::<Outcome<Vec<f64>>>()?;
    server.kill().and_then(|()| server.wait())?;
    times.sort_by(f64::total_cmp);
    Ok(times[times.len() / 2])
}
