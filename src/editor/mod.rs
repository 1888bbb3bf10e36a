//! What an editor needs: the formatter and the language server.

mod format;
#[cfg(test)]
mod grammar_tests;
mod lsp;

pub(crate) use format::{format_file, format_text};
pub(crate) use lsp::serve;
