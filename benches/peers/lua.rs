//! Times a Flint program beside its twin in Lua. A ratio above 1 means that Flint is faster.

use std::path::Path;

use crate::measure::{Outcome, best_of, command, expected_output, flint_run, geometric_mean};

pub const COLUMNS: [&str; 3] = ["interpreter/lua", "default/lua", "default/luajit"];

/// One for each of [`COLUMNS`].
pub type Ratios = [f64; 3];

pub fn print_heading(title: &str) {
    let [interpreter, default, luajit] = COLUMNS;
    println!("{title:14}{interpreter:>17}{default:>13}{luajit:>16}");
}

fn print_row(name: &str, [interpreter, default, luajit]: Ratios) {
    println!("{name:14}{interpreter:17.2}{default:13.2}{luajit:16.2}");
}

pub fn print_mean(name: &str, rows: &[Ratios]) {
    print_row(name, [0, 1, 2].map(|column| geometric_mean(rows.iter().map(|row| row[column]))));
}

/// Prints a row for `program`, a source or an image, whose twin and output are `name` in `folder`.
pub fn compare(program: &Path, folder: &Path, name: &str) -> Outcome<Ratios> {
    let (plain, tuned) = (format!("{name}.lua"), format!("{name}.luajit.lua"));
    let for_luajit = if folder.join(&tuned).exists() { &tuned } else { &plain };
    let commands = [
        flint_run(program, "none", "off"),
        flint_run(program, "none", "auto"),
        command(folder, "lua5.4", &[&plain]),
        command(folder, "luajit", &[for_luajit]),
    ];
    let [interpreter, default, lua, luajit] =
        best_of(5, commands, &expected_output(folder, name)?)?;
    let ratios = [lua / interpreter, lua / default, luajit / default];
    print_row(name, ratios);
    Ok(ratios)
}
