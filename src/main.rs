//! The `flint` command.

fn main() -> std::process::ExitCode {
    flint::cli::main()
}
