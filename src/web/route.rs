//! What makes a route valid. The compiler, the verifier and the server share these rules.

use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

/// All but the unreserved characters of RFC 3986.
pub(crate) const RESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
/// The router panics beyond this.
const MAX_PARAMETERS: usize = 25;

/// What a line of `.route` starts with. The order is part of the image format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Method {
    Get,
    Post,
    Put,
    Patch,
    Delete,
    Head,
    Options,
    /// A hook that runs ahead of whatever lies under its path.
    Before,
    /// A hook that shapes the server's own errors under its path.
    Error,
}

impl Method {
    /// The HTTP methods, without the hooks.
    pub const ALL: [Method; 7] = {
        use Method::*;
        [Get, Post, Put, Patch, Delete, Head, Options]
    };

    pub fn with_hooks() -> impl Iterator<Item = Method> {
        Method::ALL.into_iter().chain([Method::Before, Method::Error])
    }

    /// Reads a method in any letter case.
    pub fn from_name(name: &str) -> Option<Method> {
        Method::with_hooks().find(|method| method.name().eq_ignore_ascii_case(name))
    }

    pub fn is_hook(self) -> bool {
        matches!(self, Method::Before | Method::Error)
    }

    pub fn name(self) -> &'static str {
        match self {
            Method::Get => "GET",
            Method::Post => "POST",
            Method::Put => "PUT",
            Method::Patch => "PATCH",
            Method::Delete => "DELETE",
            Method::Head => "HEAD",
            Method::Options => "OPTIONS",
            Method::Before => "BEFORE",
            Method::Error => "ERROR",
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum PathError {
    #[error("a route's path must start with `/`")]
    NoLeadingSlash,
    #[error("a route's path must not end with `/`")]
    ClosingSlash,
    #[error("a route's path must not have an empty segment")]
    EmptySegment,
    #[error("a route's path must not hold {0:?}")]
    Character(char),
    #[error("a parameter's name is ASCII letters, digits and `_`, with no digit first")]
    ParameterName,
    #[error("a route has at most {MAX_PARAMETERS} parameters")]
    TooManyParameters,
    #[error("a hook covers all that lies under its path, so that needs no `*`")]
    WildcardInHook,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Segment<'a> {
    Literal(&'a str),
    Parameter(&'a str),
    /// A last `*name`, which takes all the rest of the path.
    Wildcard(&'a str),
}

/// The segments of a valid path. `/` has none.
pub(crate) fn segments(path: &str) -> impl Iterator<Item = Segment<'_>> {
    let (start, wildcard) = split_wildcard(path);
    let fixed =
        start.split_terminator('/').skip(1).map(|segment| match segment.strip_prefix(':') {
            Some(name) => Segment::Parameter(name),
            None => Segment::Literal(segment),
        });
    fixed.chain(wildcard.map(Segment::Wildcard))
}

/// Splits off a final `*name`: returns the path before it, and the name. Any other `*` is literal.
pub(crate) fn split_wildcard(path: &str) -> (&str, Option<&str>) {
    match path.rsplit_once("/*").filter(|(_, name)| is_parameter_name(name)) {
        Some((_, name)) => (&path[..path.len() - name.len() - 1], Some(name)),
        None => (path, None),
    }
}

pub(crate) fn check_path(method: Method, path: &str) -> Result<(), PathError> {
    if !path.starts_with('/') {
        return Err(PathError::NoLeadingSlash);
    }
    let forbidden = |c: &char| matches!(c, '?' | '#') || c.is_whitespace() || c.is_control();
    if let Some(character) = path.chars().find(forbidden) {
        return Err(PathError::Character(character));
    }
    if path.len() > 1 && path.ends_with('/') {
        return Err(PathError::ClosingSlash);
    }
    if path.matches("/:").count() > MAX_PARAMETERS {
        return Err(PathError::TooManyParameters);
    }
    segments(path).try_for_each(|segment| match segment {
        Segment::Literal("") => Err(PathError::EmptySegment),
        Segment::Parameter(name) if !is_parameter_name(name) => Err(PathError::ParameterName),
        Segment::Wildcard(_) if method.is_hook() => Err(PathError::WildcardInHook),
        _ => Ok(()),
    })
}

/// The `:name` in a segment such as `@:name`, which is matched as it is written.
pub(crate) fn parameter_inside_segment(path: &str) -> Option<&str> {
    segments(path).find_map(|segment| match segment {
        Segment::Literal(text) => {
            Some(&text[text.rfind(':')?..]).filter(|it| is_parameter_name(&it[1..]))
        }
        _ => None,
    })
}

fn is_parameter_name(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// Undoes percent-encoding. A `%` that starts no escape stands for itself.
pub(crate) fn percent_decode(text: &str) -> std::borrow::Cow<'_, [u8]> {
    percent_encoding::percent_decode_str(text).into()
}

/// Percent-encodes all of a path but its slashes and the unreserved characters of RFC 3986.
pub(crate) fn encode_path(path: &str) -> String {
    let encode = |segment| utf8_percent_encode(segment, RESERVED).to_string();
    path.split('/').map(encode).collect::<Vec<_>>().join("/")
}

/// What one segment of a route matches. Where several could, the earlier kind wins.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Pattern {
    /// Decoded.
    Literal(Vec<u8>),
    Parameter,
    Wildcard,
}

/// Two routes with one method and one shape conflict.
pub(crate) type Shape = Vec<Pattern>;

pub(crate) fn shape(path: &str) -> Shape {
    segments(path)
        .map(|segment| match segment {
            Segment::Literal(text) => Pattern::Literal(percent_decode(text).into_owned()),
            Segment::Parameter(_) => Pattern::Parameter,
            Segment::Wildcard(_) => Pattern::Wildcard,
        })
        .collect()
}

/// The name and the encoded value of each parameter, in a path that starts as `pattern` does.
pub(crate) fn parameters<'p, 'v>(
    pattern: &'p str,
    path: &'v str,
) -> impl Iterator<Item = (&'p str, &'v str)> {
    let mut rest = path.strip_prefix('/').unwrap_or(path);
    segments(pattern).filter_map(move |segment| {
        let (all, (first, after)) = (rest, rest.split_once('/').unwrap_or((rest, "")));
        rest = after;
        match segment {
            Segment::Literal(_) => None,
            Segment::Parameter(name) => Some((name, first)),
            Segment::Wildcard(name) => Some((name, all)),
        }
    })
}

/// Whether a decoded segment names something inside a folder, and leads nowhere else.
pub(crate) fn is_plain_segment(segment: &[u8]) -> bool {
    !matches!(segment, b"" | b"." | b"..") && !segment.contains(&b'/')
}
