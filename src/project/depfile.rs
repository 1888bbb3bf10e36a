//! A build's inputs as a rule for Make.

use std::io;
use std::path::{Path, PathBuf};

/// `output: inputs`, and an empty rule for each input so that deleting one does not stop Make.
///
/// The `absent` folders count as inputs from the moment that they exist.
pub(crate) fn make_rule(
    output: &Path,
    inputs: &[PathBuf],
    absent: &[PathBuf],
) -> io::Result<String> {
    let here = std::env::current_dir()?.canonicalize()?;
    let name = |path: &PathBuf| escape(path.strip_prefix(&here).unwrap_or(path));
    let inputs: Vec<String> = inputs.iter().map(name).collect::<io::Result<_>>()?;
    // In a target, and only there, `%` makes a pattern.
    let target = |name: &str| name.replace('%', "\\%") + ":";

    let output = target(&escape(output)?);
    let mut rule = output.clone();
    rule.extend(inputs.iter().map(|input| format!(" \\\n  {input}")));
    rule.push('\n');
    rule.extend(inputs.iter().map(|input| format!("\n{}\n", target(input))));
    for folder in absent {
        // Named outright, a missing folder would make the output stale every time. The variable
        // keeps commas and parentheses in its name from ending the function's arguments.
        rule += &format!("\nflint_folder := {}\n", name(folder)?);
        rule += &format!("{output} $(if $(wildcard $(flint_folder)),$(flint_folder))\n");
    }
    Ok(rule)
}

fn escape(path: &Path) -> io::Result<String> {
    let name = path.to_str().filter(|name| !name.contains(['\n', '\r', '\t', ';', '=', '|']));
    let name = name
        .ok_or_else(|| io::Error::other(format!("Make has no way to write the path {path:?}")))?;
    let mut escaped = String::new();
    for c in if name.is_empty() { "." } else { name }.chars() {
        match c {
            '$' => escaped.push('$'),
            ' ' | '#' | ':' | '[' | ']' | '*' | '?' => escaped.push('\\'),
            _ => {}
        }
        escaped.push(c);
    }
    Ok(escaped)
}
