//! Controls that change what is already written of a form.
//!
//! Every argument is escaped, so a tag that is found in the page is one of ours.

use memchr::memmem;

use crate::value::Value;
use crate::vm::{Call, NativeError};

const FORM: &str = "<form ";

/// Where the page's last `opening` tag starts, unless a `closing` tag follows it.
fn open_tag(call: &mut Call<'_>, opening: &str, closing: &str) -> Option<usize> {
    let page = call.subject().as_str()?;
    let start = memmem::rfind(page.as_bytes(), opening.as_bytes());
    let (open, searched) =
        (start.filter(|at| !page[*at..].contains(closing)), page.len() - start.unwrap_or(0));
    call.spend(searched);
    open
}

/// Appends `end` to the page, and inserts `inner` at the offset `at`, if there is one.
fn append_and_insert(
    call: &mut Call<'_>,
    end: &str,
    at: Option<usize>,
    inner: &str,
) -> Result<(), NativeError> {
    call.charge(inner.len())?;
    call.append(end)?;
    if let (Some(at), Value::Str(page)) = (at, call.subject()) {
        page.insert(at, inner);
    }
    Ok(())
}

/// Appends a file input, and makes the open form multipart, since a browser sends a file only from
/// such a form.
pub(super) fn append_upload(call: &mut Call<'_>, input: &str) -> Result<(), NativeError> {
    const MULTIPART: &str = r#"enctype="multipart/form-data" "#;
    let attributes = open_tag(call, FORM, "</form>").map(|at| at + FORM.len());
    let page = call.subject().as_str().unwrap_or_default();
    let place = attributes.filter(|at| !page[*at..].starts_with(MULTIPART));
    append_and_insert(call, input, place, MULTIPART)
}

/// Forms cannot nest, so a dialog that has one goes before a form that is open.
pub(super) fn append_outside(call: &mut Call<'_>, dialog: &str) -> Result<(), NativeError> {
    match open_tag(call, FORM, "</form>") {
        None => call.append(dialog),
        form => append_and_insert(call, "", form, dialog),
    }
}

/// Marks the option whose value the `select` was given.
pub(super) fn end_select(call: &mut Call<'_>, end: &str) -> Result<(), NativeError> {
    let start = open_tag(call, "<select ", "</select>");
    let page = call.subject().as_str().unwrap_or_default();
    let place = start.and_then(|start| {
        let (tag, _) = page[start..].split_once('>')?;
        let (value, _) = tag.split_once(" data-value=\"")?.1.split_once('"')?;
        let option = format!("<option value=\"{value}\"");
        Some(start + page[start..].find(&option)? + option.len())
    });
    append_and_insert(call, end, place, " selected")
}
