//! Finds the handler for a method and a path.

use std::borrow::Cow;
use std::sync::Arc;

use percent_encoding::percent_encode;

use crate::image::Image;
use crate::isa::Address;
use crate::route::{self, Method, RESERVED, Segment, percent_decode};

#[derive(Clone)]
pub(super) struct Handler {
    pub module: usize,
    pub address: Address,
    /// The route's path, if it has parameters.
    pub pattern: Option<Arc<str>>,
}

pub(super) enum Miss {
    NoPath,
    /// The path has routes, under these methods.
    OtherMethods(Vec<Method>),
    ParameterNotUtf8,
}

/// A table for each method, so routes under different methods never conflict.
pub(super) struct Router([matchit::Router<Handler>; Method::ALL.len()]);

impl Router {
    pub fn new(image: &Image) -> Router {
        let mut tables: [matchit::Router<Handler>; _] = Default::default();
        for (index, module) in image.modules().iter().enumerate() {
            for (_, route) in module.routes() {
                let segments = route::segments(&route.path).enumerate().map(
                    |(position, segment)| match segment {
                        Segment::Literal(text) => respell(text),
                        Segment::Parameter(_) => format!("{{p{position}}}"),
                    },
                );
                let template = format!("/{}", segments.collect::<Vec<_>>().join("/"));
                let pattern = route.path.contains("/:").then(|| route.path.as_str().into());
                let handler = Handler { module: index, address: Address(route.handler), pattern };
                tables[route.method as usize]
                    .insert(template, handler)
                    .expect("the verifier refuses malformed and conflicting routes");
            }
        }
        Router(tables)
    }

    pub fn find(&self, method: &hyper::Method, path: &str) -> Result<&Handler, Miss> {
        // The matcher would let an empty segment be a parameter.
        if path.contains("//") || path.len() > 1 && path.ends_with('/') {
            return Err(Miss::NoPath);
        }
        let is_plain =
            path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte));
        let spelled = match is_plain {
            true => Cow::Borrowed(path),
            false => path.split('/').map(respell).collect::<Vec<_>>().join("/").into(),
        };
        let exactly =
            |method: Method| self.0[method as usize].at(&spelled).ok().map(|found| found.value);
        let under = |method| match method {
            Method::Head => exactly(method).or_else(|| exactly(Method::Get)),
            _ => exactly(method),
        };
        let Some(handler) =
            Method::ALL.into_iter().find(|known| method == known.name()).and_then(under)
        else {
            let allowed: Vec<Method> =
                Method::ALL.into_iter().filter(|other| under(*other).is_some()).collect();
            return Err(if allowed.is_empty() {
                Miss::NoPath
            } else {
                Miss::OtherMethods(allowed)
            });
        };
        let mut values = handler.pattern.iter().flat_map(|pattern| parameters(pattern, path));
        if !is_plain && values.any(|(_, value)| str::from_utf8(&value).is_err()) {
            return Err(Miss::ParameterNotUtf8);
        }
        Ok(handler)
    }
}

/// The one spelling that routes and requests are compared in. It has no braces, so the matcher never
/// sees its own syntax in a literal.
fn respell(segment: &str) -> String {
    percent_encode(&percent_decode(segment), RESERVED).to_string()
}

/// The names and decoded values of the parameters in a path that matched `pattern`.
pub(super) fn parameters<'a>(
    pattern: &'a str,
    path: &'a str,
) -> impl Iterator<Item = (&'a str, Cow<'a, [u8]>)> {
    route::segments(pattern).zip(path.split('/').skip(1)).filter_map(|(segment, value)| {
        match segment {
            Segment::Parameter(name) => Some((name, percent_decode(value))),
            Segment::Literal(_) => None,
        }
    })
}
