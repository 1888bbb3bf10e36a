//! The flags that limit a run, and choose its engine and its natives.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::failure::{Failure, Outcome, Status};
use super::{input, natives};
use crate::db::Database;
use crate::http::{Secrets, Settings};
use crate::image::Image;
use crate::units::{parse_duration, parse_size};
use crate::vm::{Jit, Limits, Natives};

/// A limit, or the word `none`.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct OrNone<T>(Option<T>);

impl OrNone<Duration> {
    pub fn or_for_ever(self) -> Duration {
        self.0.unwrap_or(Duration::MAX)
    }
}

#[derive(clap::Args, Clone, Default, PartialEq)]
#[command(next_help_heading = "Limits and engine")]
pub(super) struct LimitArgs {
    /// Instructions that a run may execute [default: 1000000]
    #[arg(long, value_name = "N|none", value_parser = budget)]
    budget: Option<OrNone<u64>>,

    /// Memory for strings, bytes, JSON and arenas [default: 256MiB; 64MiB for a request]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<u64>,

    /// Time that a run may take [default: none; 10s for a request]
    #[arg(long, value_name = "DURATION|none", value_parser = timeout)]
    timeout: Option<OrNone<Duration>>,

    /// When to compile to machine code [default: FLINT_JIT, then auto]
    #[arg(long, value_name = "off|auto|always", value_parser = jit)]
    jit: Option<Jit>,

    /// Let the program call C with ffi.call, which escapes every limit
    #[arg(long)]
    allow_ffi: bool,

    /// Let the program use the files under this folder, with fs.read, fs.write and fs.list
    #[arg(long, value_name = "FOLDER")]
    allow_dir: Option<PathBuf>,

    /// Let the program reach these servers with fetch.request; a host alone means ports 80 and 443
    #[arg(long, value_name = "HOST[:PORT],…", value_delimiter = ',')]
    allow_net: Vec<String>,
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

pub(super) fn timeout(text: &str) -> Result<OrNone<Duration>, crate::units::UnitError> {
    Ok(OrNone((text != "none").then(|| parse_duration(text)).transpose()?))
}

fn jit(text: &str) -> Result<Jit, &'static str> {
    match text.trim().to_ascii_lowercase().as_str() {
        "off" => Ok(Jit::Off),
        "auto" => Ok(Jit::Auto),
        "always" => Ok(Jit::Always),
        _ => Err("expected `off`, `auto` or `always`"),
    }
}

impl LimitArgs {
    pub fn jit(&self) -> Outcome<Jit> {
        self.jit.map_or_else(|| Ok(input::variable("FLINT_JIT", jit)?.unwrap_or_default()), Ok)
    }

    /// What the program at `path` can call.
    pub fn natives(&self, path: &Path, database: Option<Database>) -> Outcome<Natives> {
        let ffi_from = self.allow_ffi.then(|| input::installed_at(path));
        let mut natives = natives::all(ffi_from.as_deref(), database);
        if let Some(folder) = &self.allow_dir {
            natives.allow_dir(folder).map_err(|error| {
                let message = format!("cannot open --allow-dir {}: {error}", folder.display());
                Failure::new(Status::Usage, message)
            })?;
        }
        if !self.allow_net.is_empty() {
            let invalid =
                |error| Failure::new(Status::Usage, format_args!("invalid --allow-net: {error}"));
            natives.allow_net(&self.allow_net).map_err(invalid)?;
        }
        Ok(natives)
    }

    pub fn for_script(&self, image: &Image) -> Limits {
        self.over(Limits::default().with_stored(image.project().limits))
    }

    pub fn for_requests(&self, image: &Image, is_development: bool) -> Outcome<Settings> {
        let read_secrets =
            if is_development { Secrets::for_development } else { Secrets::from_environment };
        let secrets = natives::uses(image, "session.").then(read_secrets).transpose();
        let secrets = secrets.map_err(|error| Failure::new(Status::Usage, error))?;
        let stored = Settings::of(image);
        Ok(Settings {
            limits: self.over(stored.limits),
            jit: self.jit()?,
            secrets,
            is_development,
            ..stored
        })
    }

    /// `limits`, with what the flags say instead.
    fn over(&self, limits: Limits) -> Limits {
        Limits {
            budget: self.budget.map_or(limits.budget, |budget| budget.0),
            memory: self
                .memory
                .map_or(limits.memory, |bytes| bytes.try_into().unwrap_or(usize::MAX)),
            timeout: self.timeout.map_or(limits.timeout, |timeout| timeout.0),
        }
    }
}
