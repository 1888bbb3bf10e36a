//! `flint lsp`

use std::io::{self, BufReader};

use super::failure::{Failure, Outcome, Status};
use super::natives;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Some editors pass this, and it is the only way that there is
    #[arg(long, hide = true)]
    stdio: bool,
}

pub(super) fn execute() -> Outcome {
    match crate::editor::serve(
        BufReader::new(io::stdin()),
        io::stdout().lock(),
        natives::signatures(),
    ) {
        Ok(true) => Ok(()),
        // The protocol asks for status 1 if the client leaves without `shutdown`.
        Ok(false) => Err(Failure::silent(Status::Failed as u8)),
        Err(error) => Err(Failure::writing_output(&error)),
    }
}
