//! The arguments that several `json` natives take.

use crate::value::{Array, Child, Json, Value};
use crate::vm::{Call, NativeError};

#[derive(Debug, thiserror::Error)]
pub(super) enum IndexError {
    #[error("index {0} is negative")]
    Negative(i64),
    #[error("index {0} is above the limit of {limit}", limit = Array::MAX_SET_INDEX)]
    TooFar(usize),
}

pub(super) fn index(int: i64) -> Result<usize, IndexError> {
    usize::try_from(int).map_err(|_| IndexError::Negative(int))
}

pub(super) fn set_index(int: i64) -> Result<usize, IndexError> {
    let index = index(int)?;
    if index > Array::MAX_SET_INDEX { Err(IndexError::TooFar(index)) } else { Ok(index) }
}

/// An argument that is to be stored this many containers deep.
#[inline(always)]
pub(super) fn child(
    call: &mut Call<'_>,
    position: usize,
    levels: usize,
) -> Result<Child, NativeError> {
    let value = call.argument::<&Value>(position)?;
    let json =
        value.to_json().ok_or_else(|| call.mismatch(position, "int, float, str or json", value))?;
    json.into_descendant(levels, call)
}

/// The items of the first argument.
pub(super) fn items<'a>(call: &mut Call<'a>) -> Result<&'a [Json], NativeError> {
    let value = call.argument::<&Value>(0)?;
    value.as_json().and_then(Json::items).ok_or_else(|| call.mismatch(0, "a JSON array", value))
}

#[inline(always)]
pub(super) fn subject<'c>(call: &'c mut Call<'_>) -> Result<&'c mut Json, NativeError> {
    if call.subject().as_json().is_none() {
        return Err(call.subject_mismatch("json"));
    }
    let Value::Json(json) = call.subject() else { unreachable!("its type was just checked") };
    Ok(json)
}
