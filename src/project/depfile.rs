//! A build's inputs as a rule for Make.

use std::io;
use std::path::{Path, PathBuf};

/// `output: inputs`, and an empty rule for each input so that deleting one does not stop Make.
///
/// A folder that is missing counts as an input from the moment that it exists.
pub(crate) fn make_rule(
    output: &Path,
    files: &[PathBuf],
    folders: &[PathBuf],
) -> io::Result<String> {
    let here = std::env::current_dir()?.canonicalize()?;
    let name = |path: &PathBuf, is_folder: bool| {
        let path = path.strip_prefix(&here).ok().filter(|below| !is_special(below)).unwrap_or(path);
        // Make cannot read a name that ends in `)` or a space, but a folder can be written
        // `name/.`.
        escape(path).or_else(|error| if is_folder { escape(&path.join(".")) } else { Err(error) })
    };
    let (present, absent): (Vec<_>, Vec<_>) = folders.iter().partition(|folder| folder.is_dir());
    let inputs = files.iter().map(|file| name(file, false));
    let inputs = inputs.chain(present.into_iter().map(|folder| name(folder, true)));
    let inputs: Vec<String> = inputs.collect::<io::Result<_>>()?;

    let output = as_target(&escape(output)?);
    let mut rule = output.clone();
    rule.extend(inputs.iter().map(|input| format!(" \\\n  {input}")));
    rule.push('\n');
    rule.extend(inputs.iter().map(|input| format!("\n{}\n", as_target(input))));
    for folder in absent {
        // As a plain prerequisite, a missing folder would make the output stale every time, so
        // `wildcard` tests for it. The variable keeps commas and parentheses in its name from
        // ending the function's arguments.
        rule += &format!("\nflint_folder := {}\n", name(folder, true)?);
        rule += &format!("{output} $(if $(wildcard $(flint_folder)),$(flint_folder))\n");
    }
    Ok(rule)
}

/// Escapes a name for use as a target, where `%` would make a pattern rule and `&:` a grouped
/// target.
fn as_target(name: &str) -> String {
    name.replace('%', "\\%") + if name.ends_with('&') { " :" } else { ":" }
}

/// Make reads such a relative path as a home folder or a keyword, so it is written in full.
fn is_special(path: &Path) -> bool {
    const KEYWORDS: [&str; 6] = ["define", "undefine", "export", "unexport", "override", "private"];
    let name = path.to_string_lossy();
    name.starts_with('~') || KEYWORDS.contains(&&*name)
}

fn escape(path: &Path) -> io::Result<String> {
    let has_no_escape =
        |c: char| c.is_ascii_control() || ";=|".contains(c) || c == '\\' && cfg!(unix);
    // Make reads `a(b)` as a member of an archive, and drops a space at the end of a line.
    let name =
        path.to_str().filter(|name| !name.contains(has_no_escape) && !name.ends_with([')', ' ']));
    let name = name
        .ok_or_else(|| io::Error::other(format!("Make has no way to write the path {path:?}")))?;
    let mut escaped = String::new();
    for c in if name.is_empty() { "." } else { name }.chars() {
        match c {
            '$' => escaped.push('$'),
            ' ' | '#' | ':' | '[' | '*' | '?' => escaped.push('\\'),
            _ => {}
        }
        escaped.push(c);
    }
    Ok(escaped)
}
