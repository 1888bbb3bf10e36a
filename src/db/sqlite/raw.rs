//! The calls into SQLite that rusqlite has no safe form of.

#![allow(unsafe_code)]

use rusqlite::functions::Context;
use rusqlite::{Connection, ffi};

pub(super) fn set_last_insert_rowid(connection: &Connection, rowid: i64) {
    // SAFETY: the handle is open for as long as the connection is borrowed.
    unsafe { ffi::sqlite3_set_last_insert_rowid(connection.handle(), rowid) }
}

/// Whether a commit would fail, for a foreign key that is checked only then.
pub(super) fn has_deferred_violations(connection: &Connection) -> bool {
    let (mut count, mut highest, status) = (0, 0, ffi::SQLITE_DBSTATUS_DEFERRED_FKS);
    // SAFETY: as above, and the two pointers are to integers of ours.
    unsafe { ffi::sqlite3_db_status(connection.handle(), status, &mut count, &mut highest, 0) };
    count != 0
}

/// The `changes` and the `total_changes` of the connection that is calling a function.
pub(super) fn change_counts(context: &Context<'_>) -> rusqlite::Result<(u64, u64)> {
    // SAFETY: the connection is used only here, on the thread that runs its statement.
    let connection = unsafe { context.get_connection() }?;
    Ok((connection.changes(), connection.total_changes()))
}
