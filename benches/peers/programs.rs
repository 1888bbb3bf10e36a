//! Whole programs, each run from its image, beside the same in Lua.

use std::path::Path;

use crate::lua::{COLUMNS, compare, print_heading, print_mean};
use crate::measure::{Outcome, build_image, folder};

pub fn run() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let programs = folder().join("programs");
    let names = names_in(&programs)?;
    print_heading("program");
    let mut rows = Vec::new();
    for name in &names {
        let image = build_image(&programs.join(format!("{name}.fl")), scratch.path())?;
        rows.push(compare(&image, &programs, name)?);
    }
    print_mean("geometric mean", &rows);
    for (column, title) in COLUMNS.iter().enumerate() {
        let ratios = rows.iter().map(|row| row[column]).zip(&names);
        let (ratio, name) = ratios.min_by(|a, b| a.0.total_cmp(&b.0)).ok_or("no programs")?;
        println!("worst {title:16}{ratio:6.2}  {name}");
    }
    Ok(())
}

/// Some of them again, in the shorter style. They do not count toward the mean.
pub fn rewritten() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let (sources, originals) = (folder().join("rewritten"), folder().join("programs"));
    print_heading("rewritten");
    for name in names_in(&sources)? {
        let image = build_image(&sources.join(format!("{name}.fl")), scratch.path())?;
        compare(&image, &originals, &name)?;
    }
    Ok(())
}

fn names_in(folder: &Path) -> Outcome<Vec<String>> {
    let mut names = Vec::new();
    for entry in folder.read_dir()? {
        let file = entry?.file_name();
        names.extend(file.to_string_lossy().strip_suffix(".fl").map(str::to_owned));
    }
    names.sort();
    Ok(names)
}
