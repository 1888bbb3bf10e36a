//! The natives that programs run by this command can reach.

use std::path::Path;

use super::failure::{Failure, Outcome, Status};
use crate::db::Database;
use crate::image::Image;
use crate::isa::signature::Signatures;
use crate::vm::Natives;
use crate::{http, stdlib, testing};

const DATABASE_URL: &str = "FLINT_DATABASE_URL";

/// `ffi_from` is the program's file or folder, if it may call C.
pub(crate) fn all(ffi_from: Option<&Path>, database: Option<Database>) -> Natives {
    let mut natives = Natives::standard();
    http::install(&mut natives);
    stdlib::script::install(&mut natives);
    testing::install(&mut natives);
    if let Some(path) = ffi_from {
        let folder = path.parent().filter(|_| !path.is_dir()).unwrap_or(path);
        stdlib::ffi::install(&mut natives, folder);
    }
    if let Some(database) = database {
        natives.register_database(&database);
    }
    natives
}

/// Every native that any combination of flags provides. The `fs` and `fetch` natives are allowed no
/// folder and no host.
pub(crate) fn for_checking() -> Natives {
    let mut natives = all(Some(Path::new(".")), Database::new("sqlite::memory:").ok());
    stdlib::fs::install(&mut natives, None);
    http::fetch::install(&mut natives, Vec::new());
    natives
}

/// What calls are checked against.
pub(super) fn signatures() -> Signatures {
    for_checking().signatures()
}

pub(super) fn uses(image: &Image, namespace: &str) -> bool {
    image.natives().iter().any(|name| name.starts_with(namespace))
}

/// The program's database, opened and migrated, if it uses one.
pub(super) fn database_of(image: &Image) -> Outcome<Option<Database>> {
    if !uses(image, "db.") {
        return Ok(None);
    }
    let database = match std::env::var_os(DATABASE_URL).filter(|url| !url.is_empty()) {
        Some(url) => Database::new(&url.to_string_lossy()).map_err(|error| {
            Failure::new(Status::Usage, format_args!("invalid {DATABASE_URL}: {error}"))
        })?,
        None => {
            // Without a manifest, the root file names the database. Only the stem is used, so a
            // name in an image cannot lead out of the working folder.
            let name = Some(image.project().name.as_str()).filter(|name| !name.is_empty());
            let name = Path::new(name.unwrap_or(image.modules()[0].name())).file_stem();
            Database::in_file(format!("./{}.db", name.unwrap_or_default().display()).as_ref())
        }
    };
    migrated(database, image).map(Some)
}

pub(super) fn migrated(database: Database, image: &Image) -> Outcome<Database> {
    database.migrate(image).map(|()| database).map_err(|error| Failure::new(Status::Failed, error))
}
