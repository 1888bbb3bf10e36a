//! Why a request gets an error for an answer.

use lsp_server::ErrorCode;

#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("this server has no such method")]
    Method,
    #[error("the request names no open document, or no position in it")]
    Parameters,
    #[error("{0}")]
    Rename(String),
    #[error("the server has a bug, and could not answer this")]
    Panic,
    #[error("`initialize` has to come first")]
    NotInitialized,
    #[error("the server has been shut down")]
    ShutDown,
}

impl Refusal {
    pub fn code(&self) -> ErrorCode {
        match self {
            Refusal::Method => ErrorCode::MethodNotFound,
            Refusal::Parameters => ErrorCode::InvalidParams,
            Refusal::Rename(_) => ErrorCode::RequestFailed,
            Refusal::Panic => ErrorCode::InternalError,
            Refusal::NotInitialized => ErrorCode::ServerNotInitialized,
            Refusal::ShutDown => ErrorCode::InvalidRequest,
        }
    }
}
