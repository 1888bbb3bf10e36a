//! The `flint` command.

/// Programs make and drop small strings and JSON values at a high rate, which this does quickly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    flint::cli::main()
}
