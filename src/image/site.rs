//! The parts of an image that describe a web site: its settings and its public files.
//!
//! The order and types of these fields are the format.

use serde::{Deserialize, Serialize};

use super::fields::{as_bytes, text, texts};

/// What `flint.toml` says of a site. Empty text stands for a key that is not set.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SiteSettings {
    pub same_origin: bool,
    /// Origins in the form of an `Origin` header, or just `*`.
    #[serde(deserialize_with = "texts")]
    pub cors_origins: Vec<String>,
    pub cors_credentials: bool,
    pub session_millis: Option<u64>,
    pub session_secure: Option<bool>,
    pub idle_millis: Option<u64>,
    pub grace_millis: Option<u64>,
    pub head: PageHead,
}

/// What a page of controls gets in its `<head>`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct PageHead {
    #[serde(deserialize_with = "text")]
    pub lang: String,
    #[serde(deserialize_with = "text")]
    pub icon: String,
    #[serde(deserialize_with = "texts")]
    pub styles: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PublicFile<'a> {
    /// From the public folder, with `/` between its parts.
    #[serde(deserialize_with = "text")]
    pub path: String,
    /// BLAKE3 of the content.
    pub hash: [u8; 32],
    #[serde(serialize_with = "as_bytes")]
    pub content: &'a [u8],
    /// The gzipped content. Empty if compression saves too little.
    #[serde(serialize_with = "as_bytes")]
    pub gzip: &'a [u8],
}
