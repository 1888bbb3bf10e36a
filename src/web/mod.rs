//! The rules of the web that the compiler and the server have to agree on.

pub(crate) mod controls;
pub(crate) mod html;
pub(crate) mod route;
pub(crate) mod url;
