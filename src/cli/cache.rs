//! `flint cache`, and the flags that choose the cache.

use std::path::PathBuf;

use super::failure::{Failure, Outcome, Status};
use super::input::{self, SourceArgs};
use super::terminal;
use crate::diagnostic::printable;
use crate::project::{Cache, DEFAULT_MAX_BYTES, Usage};
use crate::units::{Size, parse_size};

#[derive(clap::Args)]
pub(super) struct CacheArgs {
    /// The build cache [default: `flint` in the user's cache folder]
    #[arg(long, value_name = "DIR", global = true)]
    cache_dir: Option<PathBuf>,
}

impl CacheArgs {
    /// Nothing if there is no folder to put it in.
    pub fn open(&self) -> Outcome<Option<Cache>> {
        let max_bytes =
            input::variable("FLINT_CACHE_MAX_SIZE", parse_size)?.unwrap_or(DEFAULT_MAX_BYTES);
        let from_variable =
            || std::env::var_os("FLINT_CACHE_DIR").filter(|folder| !folder.is_empty());
        let folder = self.cache_dir.clone().or_else(|| from_variable().map(PathBuf::from));
        Ok(folder.or_else(Cache::default_folder).map(|folder| Cache { folder, max_bytes }))
    }
}

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    action: Action,

    #[command(flatten)]
    cache: CacheArgs,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print the hash under which `flint build` would store its image
    Key {
        /// A .fl file or a project folder
        #[arg(default_value = ".")]
        path: PathBuf,

        /// The key of a build with --strip
        #[arg(long)]
        strip: bool,

        #[command(flatten)]
        sources: SourceArgs,
    },
    /// Show the cache's folder and size
    Stats,
    /// Remove the entries that were used longest ago
    Prune {
        /// How much may stay [default: the cache's size cap]
        #[arg(long, value_name = "SIZE", value_parser = parse_size)]
        max_size: Option<u64>,
    },
    /// Remove every entry, and no other file
    Clear,
}

pub(super) fn execute(args: &Args) -> Outcome {
    let no_folder = || {
        Failure::new(
            Status::Usage,
            "there is no cache folder; give --cache-dir or set FLINT_CACHE_DIR",
        )
    };
    let cache = || args.cache.open()?.ok_or_else(no_folder);
    match &args.action {
        Action::Key { path, strip, sources } => {
            let mut target = sources.target(path)?;
            target.plan.strip = *strip;
            terminal::print(format_args!("{}\n", target.key()?))
        }
        Action::Stats => stats(&cache()?),
        Action::Prune { max_size } => prune(&cache()?, *max_size),
        Action::Clear => prune(&cache()?, Some(0)),
    }
}

fn stats(cache: &Cache) -> Outcome {
    let Usage { entries, bytes } = cache
        .usage()
        .map_err(|error| Failure::cannot("read", &cache.folder, Status::Failed, error))?;
    terminal::print(format_args!(
        "folder   {}\nentries  {entries}\nsize     {}\ncap      {}\n",
        printable(&cache.folder.to_string_lossy()),
        Size(bytes),
        Size(cache.max_bytes),
    ))
}

fn prune(cache: &Cache, max_bytes: Option<u64>) -> Outcome {
    let Usage { entries, bytes } = cache
        .prune(max_bytes.unwrap_or(cache.max_bytes))
        .map_err(|error| Failure::cannot("prune", &cache.folder, Status::Failed, error))?;
    let noun = if entries == 1 { "entry" } else { "entries" };
    terminal::status("Removed", format_args!("{entries} {noun} ({})", Size(bytes)));
    Ok(())
}
