//! Why JSON is refused.

/// The most levels of containers. This limit is what makes recursion over a value safe.
pub(crate) const MAX_DEPTH: u8 = 128;

/// Why a JSON value could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum JsonError {
    /// It would be nested more than 128 levels deep.
    #[error("JSON nests deeper than the limit of {MAX_DEPTH} levels")]
    TooDeep,
    /// The text is not JSON. The message names the line and column.
    #[error("invalid JSON: {0}")]
    Syntax(String),
}
