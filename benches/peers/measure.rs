//! Times whole processes.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::Instant;

pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

pub fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("benches")
}

pub fn command<A: AsRef<OsStr>>(folder: &Path, program: &str, args: &[A]) -> Command {
    let mut command =
        Command::new(if program == "flint" { env!("CARGO_BIN_EXE_flint") } else { program });
    command.current_dir(folder).args(args).env_remove("FLINT_JIT");
    command
}

pub fn flint_run(program: &Path, budget: &str, jit: &str) -> Command {
    let mut flint = command(&folder(), "flint", &["run", "--budget", budget, "--jit", jit]);
    flint.arg(program);
    flint
}

/// Builds `source` into the folder `scratch`, and gives the image's path.
pub fn build_image(source: &Path, scratch: &Path) -> Outcome<PathBuf> {
    let image = scratch.join(source.file_name().ok_or("no file name")?).with_extension("flb");
    time(command(scratch, "flint", &["build", "--no-cache", "-o"]).arg(&image).arg(source))?;
    Ok(image)
}

pub fn expected_output(folder: &Path, name: &str) -> Outcome<String> {
    Ok(std::fs::read_to_string(folder.join(format!("{name}.out")))?)
}

pub struct Timed {
    pub seconds: f64,
    pub output: String,
}

pub fn time_any_status(command: &mut Command) -> Outcome<(f64, Output)> {
    let start = Instant::now();
    let ran = command.output().map_err(|error| format!("cannot run {command:?}: {error}"))?;
    Ok((start.elapsed().as_secs_f64(), ran))
}

pub fn time(command: &mut Command) -> Outcome<Timed> {
    let (seconds, ran) = time_any_status(command)?;
    if !ran.status.success() {
        return Err(format!("{command:?} failed: {}", String::from_utf8_lossy(&ran.stderr)).into());
    }
    Ok(Timed { seconds, output: String::from_utf8(ran.stdout)? })
}

/// Each command's best time. They take turns, so that a slow spell hits them all alike, and each
/// must print `expected`.
pub fn best_of<const N: usize>(
    rounds: usize,
    mut commands: [Command; N],
    expected: &str,
) -> Outcome<[f64; N]> {
    let mut best = [f64::INFINITY; N];
    for _ in 0..rounds {
        for (command, best) in commands.iter_mut().zip(&mut best) {
            let Timed { seconds, output } = time(command)?;
            if output != expected {
                return Err(format!("{command:?} printed {output:?}, not {expected:?}").into());
            }
            *best = best.min(seconds);
        }
    }
    Ok(best)
}

pub fn geometric_mean(ratios: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = ratios.len() as f64;
    (ratios.map(f64::ln).sum::<f64>() / count).exp()
}
