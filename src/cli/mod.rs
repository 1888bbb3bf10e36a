//! The command line: arguments and terminal output, one file for each command.

mod build;
mod cache;
mod check;
mod disasm;
mod executable;
mod failure;
mod fmt;
mod input;
mod inspect;
mod limits;
mod lsp;
pub(crate) mod natives;
mod new;
mod render;
mod run;
mod serve;
mod server;
mod terminal;
mod test;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use failure::Outcome;

/// Compile, run and serve Flint programs.
#[derive(Parser)]
#[command(name = "flint", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Start a project
    New(new::Args),
    /// Compile to a .flb image
    Build(build::Args),
    /// Run an image or a source file, or serve it if it has routes
    Run(run::Args),
    /// Serve a project from source, and rebuild it when a file changes
    Serve(serve::Args),
    /// Report errors and warnings, and write nothing
    Check(check::Args),
    /// Lay out sources and pages in the one style
    Fmt(fmt::Args),
    /// Be a language server for an editor, on standard input and output
    Lsp(lsp::Args),
    /// Call every label that starts with test_
    Test(test::Args),
    /// Verify an image and show what it holds
    Inspect(inspect::Args),
    /// Print source text that assembles to the same instructions
    Disasm(disasm::Args),
    /// Look at or empty the build cache
    Cache(cache::Args),
    /// Print the version
    Version,
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

pub fn main() -> ExitCode {
    let outcome = executable::execute().unwrap_or_else(|| execute(Cli::parse().command));
    outcome.map_or_else(terminal::report, |()| ExitCode::SUCCESS)
}

fn execute(command: Command) -> Outcome {
    match command {
        Command::New(args) => new::execute(&args),
        Command::Build(args) => build::execute(&args),
        Command::Run(args) => run::execute(&args),
        Command::Serve(args) => serve::execute(&args),
        Command::Check(args) => check::execute(&args),
        Command::Fmt(args) => fmt::execute(&args),
        Command::Lsp(_) => lsp::execute(),
        Command::Test(args) => test::execute(&args),
        Command::Inspect(args) => inspect::execute(&args),
        Command::Disasm(args) => disasm::execute(&args),
        Command::Cache(args) => cache::execute(&args),
        Command::Version => terminal::print(Cli::command().render_version()),
        Command::Completions { shell } => completions(shell),
    }
}

fn completions(shell: clap_complete::Shell) -> Outcome {
    // The generator panics on a closed pipe, so it writes to memory first.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "flint", &mut script);
    terminal::print(String::from_utf8_lossy(&script))
}
