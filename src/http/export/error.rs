//! Why an export fails.

use hyper::StatusCode;

use crate::diagnostic::{Location, printable};
use crate::vm::RuntimeError;
use crate::web::route::Method;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ExportError {
    #[error("there is no page to export")]
    NoPages,
    #[error("cannot export {0}: {1}")]
    Page(Location, Obstacle),
    #[error("cannot export {0}")]
    Run(Location, RuntimeError),
    #[error("cannot write {}: {}", printable(&.0.to_string_lossy()), .1)]
    Write(std::path::PathBuf, std::io::Error),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Obstacle {
    #[error("its method is {0}, and a file is only ever fetched with GET")]
    Method(Method),
    #[error("its path \"{0}\" has a parameter")]
    Parameter(String),
    #[error(
        "its path \"{0}\" cannot be the name of a file or a folder, or is one that the export needs"
    )]
    Path(String),
    #[error("it lies under a BEFORE hook, which no file server would run")]
    Guarded,
    #[error("it answers with status {0}")]
    Status(StatusCode),
    #[error("it sends nothing; does a `ret` end it before its HTML?")]
    Silent,
    #[error("an exported page has no request to read")]
    ReadsRequest,
    #[error(transparent)]
    Reads(RuntimeError),
}
