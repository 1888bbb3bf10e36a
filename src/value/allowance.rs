//! Lets long operations on values obey a run's memory limit and deadline without depending on the
//! VM.

use super::JsonError;

/// What an algorithm asks for memory and time as it works. A refusal ends the algorithm.
pub(crate) trait Allowance {
    type Refusal: From<JsonError>;

    /// Asks for memory that is about to be allocated.
    fn charge(&mut self, bytes: usize) -> Result<(), Self::Refusal>;

    /// Reports work on this many bytes, and asks whether there is time to go on.
    fn work(&mut self, bytes: usize) -> Result<(), Self::Refusal>;
}

/// For a host, which sets itself no limits.
pub(crate) struct Unlimited;

impl Allowance for Unlimited {
    type Refusal = JsonError;

    fn charge(&mut self, _: usize) -> Result<(), JsonError> {
        Ok(())
    }

    fn work(&mut self, _: usize) -> Result<(), JsonError> {
        Ok(())
    }
}

/// Cuts text into pieces that a slow loop gets through in well under a millisecond.
pub(crate) fn pieces(mut text: &str) -> impl Iterator<Item = &str> {
    const PIECE_BYTES: usize = 16 << 10;
    std::iter::from_fn(move || {
        let piece;
        (piece, text) = text.split_at(text.floor_char_boundary(PIECE_BYTES));
        Some(piece).filter(|piece| !piece.is_empty())
    })
}
