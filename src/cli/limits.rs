//! The flags that limit a run.

use std::time::Duration;

use crate::units::{parse_duration, parse_size};
use crate::vm::Limits;

/// A limit, or the word `none`.
#[derive(Clone, Copy, PartialEq)]
struct OrNone<T>(Option<T>);

#[derive(clap::Args, Clone, Default, PartialEq)]
#[command(next_help_heading = "Limits")]
pub(super) struct LimitArgs {
    /// Instructions that a run may execute [default: 1000000]
    #[arg(long, value_name = "N|none", value_parser = budget)]
    budget: Option<OrNone<u64>>,

    /// Memory for strings, JSON and arenas [default: 256MiB; 64MiB for a request]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<u64>,

    /// Time that a run may take [default: none; 10s for a request]
    #[arg(long, value_name = "DURATION|none", value_parser = timeout)]
    timeout: Option<OrNone<Duration>>,
}

fn budget(text: &str) -> Result<OrNone<u64>, &'static str> {
    match text {
        "none" => Ok(OrNone(None)),
        _ => match text.replace('_', "").parse() {
            Ok(budget) => Ok(OrNone(Some(budget))),
            Err(_) => Err("expected a count of instructions, or `none`"),
        },
    }
}

fn timeout(text: &str) -> Result<OrNone<Duration>, crate::units::UnitError> {
    Ok(OrNone((text != "none").then(|| parse_duration(text)).transpose()?))
}

impl LimitArgs {
    /// `limits`, with what the flags say instead.
    pub fn over(&self, limits: Limits) -> Limits {
        Limits {
            budget: self.budget.map_or(limits.budget, |budget| budget.0),
            memory: self
                .memory
                .map_or(limits.memory, |bytes| bytes.try_into().unwrap_or(usize::MAX)),
            timeout: self.timeout.map_or(limits.timeout, |timeout| timeout.0),
        }
    }
}
