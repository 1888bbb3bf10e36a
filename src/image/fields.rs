//! How serde has to be told to write and read some kinds of field.

use serde::{Deserialize, Deserializer, Serializer};

/// Without this, serde would write a slice item by item.
pub(super) fn as_bytes<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

/// Every `String` here needs this. Left alone, bincode allocates whatever length the file claims
/// before it looks for the bytes.
pub(super) fn text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    <&str>::deserialize(deserializer).map(str::to_owned)
}

pub(super) fn texts<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    Ok(Vec::<&str>::deserialize(deserializer)?.into_iter().map(str::to_owned).collect())
}
