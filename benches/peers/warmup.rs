//! The default engine against `--jit off`, at many lengths of run. A ratio above 1 means that making
//! machine code has cost more than it has saved.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use crate::measure::{Outcome, build_image, flint_run, folder, time_any_status};

const MIN_ROUNDS: usize = 5;
/// Short runs are the noisiest, and get the most rounds in this time.
const TIME_FOR_A_LENGTH: Duration = Duration::from_secs(1);

pub fn run() -> Outcome {
    let scratch = tempfile::tempdir()?;
    let programs = sources(scratch.path())?;
    print!("{:12}", "budget");
    budgets().for_each(|budget| print!("{budget:7.0e}"));
    println!("  worst");
    for source in programs {
        let image = build_image(&source, scratch.path())?;
        print!("{:12}", source.file_stem().ok_or("no file name")?.to_string_lossy());
        print_ratios(&image)?;
    }
    Ok(())
}

/// From 10^4 to 10^9.
fn budgets() -> impl Iterator<Item = u64> {
    (4..9).flat_map(|power| [1, 3].map(|digit| digit * 10u64.pow(power))).chain([10u64.pow(9)])
}

fn sources(scratch: &Path) -> Outcome<[PathBuf; 5]> {
    let [rules, bounce, tokenizer] =
        ["rules", "bounce", "tokenizer"].map(|name| folder().join(format!("programs/{name}.fl")));

    let long_rules = scratch.join("rules_x10.fl");
    let text = fs::read_to_string(&rules)?;
    let (before, after) =
        text.split_once("cmp r13, 20000\n").ok_or("cannot find the number of cases in rules.fl")?;
    fs::write(&long_rules, format!("{before}cmp r13, 200000\n{after}"))?;

    let empty_calls = scratch.join("empty_calls.fl");
    let calls = "call empty\n".repeat(1100);
    fs::write(&empty_calls, format!("main:\n{calls}jmp main\nempty:\nret\n"))?;

    Ok([rules, long_rules, bounce, tokenizer, empty_calls])
}

fn print_ratios(image: &Path) -> Outcome {
    let (mut worst, mut worst_at) = (0.0, String::new());
    let mut finished = false;
    for budget in budgets() {
        // Once the program ends within its budget, a larger one would repeat the same run.
        if finished {
            print!("{:>7}", "-");
            continue;
        }
        let ratio;
        (ratio, finished) = compare(image, budget)?;
        print!("{ratio:7.2}");
        if ratio > worst {
            worst = ratio;
            worst_at = if finished { "the whole run".into() } else { format!("{budget:e}") };
        }
    }
    println!("  {worst:.2} at {worst_at}");
    Ok(())
}

/// The median of the ratios of runs that follow each other, and whether the program reached its end.
fn compare(image: &Path, budget: u64) -> Outcome<(f64, bool)> {
    let mut commands = ["auto", "off"].map(|jit| flint_run(image, &budget.to_string(), jit));
    let (start, mut ratios, mut finished) = (Instant::now(), Vec::new(), false);
    while ratios.len() < MIN_ROUNDS || start.elapsed() < TIME_FOR_A_LENGTH {
        let [default, off] = commands.each_mut().map(time_within_budget);
        let (default, off) = (default?, off?);
        finished = off.1;
        ratios.push(default.0 / off.0);
    }
    ratios.sort_by(f64::total_cmp);
    Ok((ratios[ratios.len() / 2], finished))
}

/// Every runtime error has status 1, so only the message shows that the budget ended the run.
fn time_within_budget(command: &mut Command) -> Outcome<(f64, bool)> {
    let (seconds, ran) = time_any_status(command)?;
    let errors = String::from_utf8_lossy(&ran.stderr);
    match ran.status.code() {
        Some(0) => Ok((seconds, true)),
        Some(1) if errors.contains("instruction budget") => Ok((seconds, false)),
        _ => Err(format!("{command:?} failed: {errors}").into()),
    }
}
