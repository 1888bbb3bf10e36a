//! What a hook costs, a public file beside Bun, and a flood of logins.

use std::fs;
use std::process::Stdio;

use crate::load::{Server, buns, rates, serve};
use crate::measure::{Outcome, command, folder};

pub fn run() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let project = scratch.path().join("site");
    fs::create_dir_all(project.join("routes"))?;
    fs::create_dir(project.join("public"))?;
    for file in ["flint.toml", "routes/main.fl"] {
        fs::copy(folder().join("site").join(file), project.join(file))?;
    }
    let file = project.join("public/file.txt");
    fs::write(&file, "0123456789abcde\n".repeat(640))?;
    let flint = serve(&project.to_string_lossy(), scratch.path(), &[])?;
    let buns = buns("site/peer.js", &file.to_string_lossy())?;

    let [text, guarded] = rates([(&flint, "/text"), (&flint, "/guarded/text")])?;
    println!("behind a hook  {guarded:9.0} /s  {:5.2} of the route alone", guarded / text);
    let [ours, theirs] = rates([(&flint, "/file.txt"), (&buns[0], "/file.txt")])?;
    println!("a 10 KiB file  {ours:9.0} /s  {:5.2} of Bun's {theirs:.0}", ours / theirs);
    flood(&flint, text)
}

fn flood(server: &Server, usual_rate: f64) -> Outcome {
    let arguments = ["-t1", "-c1000", "-d6s", &server.url_of("/login")];
    let mut logins = command(&folder(), "wrk", &arguments).stdout(Stdio::null()).spawn()?;
    let others = server.load("/text", 64, 5);
    logins.wait()?;
    let (rate, peak) = (others?.per_second, server.peak_mib()?);
    println!(
        "beside 1,000 connections of logins, text has {:.2} of its rate, in {peak:.0} MiB",
        rate / usual_rate
    );
    Ok(())
}
