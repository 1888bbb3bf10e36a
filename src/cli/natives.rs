//! The natives that programs run by this command can reach.

use std::path::Path;

use crate::signature::Signatures;
use crate::vm::Natives;
use crate::{http, stdlib, testing};

/// `ffi_from` is the program's file or folder, if it may call C.
pub(super) fn all(ffi_from: Option<&Path>) -> Natives {
    let mut natives = Natives::standard();
    http::install(&mut natives);
    stdlib::script::install(&mut natives);
    testing::install(&mut natives);
    if let Some(path) = ffi_from {
        let folder = path.parent().filter(|_| !path.is_dir()).unwrap_or(path);
        stdlib::ffi::install(&mut natives, folder);
    }
    natives
}

/// What calls are checked against: every native that some way of running provides.
pub(super) fn signatures() -> Signatures {
    all(Some(Path::new("."))).signatures()
}
