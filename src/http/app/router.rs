//! Finds what answers a method and a path, and the hooks that lie on the way.

use std::borrow::Cow;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use percent_encoding::percent_encode;

use crate::image::Image;
use crate::isa::Address;
use crate::web::route::{self, Method, Pattern, RESERVED, Shape, percent_decode};

/// A route or a hook.
pub(super) struct Handler {
    pub method: Method,
    pub module: usize,
    pub address: Address,
    /// Its path, if that has parameters.
    pub pattern: Option<Arc<str>>,
    shape: Shape,
}

/// An index into [`Router::handlers`].
#[derive(Clone, Copy, PartialEq)]
pub(super) struct HandlerId(usize);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Target {
    Route(HandlerId),
    /// An index into the image's public files.
    File(usize),
    /// The same, for the `index.html` of a folder that was named without its last slash.
    Folder(usize),
}

pub(super) enum Miss {
    NoPath,
    /// The path has routes, under these methods.
    OtherMethods(Vec<Method>),
    ParameterNotUtf8,
}

#[derive(Default)]
pub(super) struct Router {
    handlers: Vec<Handler>,
    /// A table for each method, so routes under different methods never conflict.
    tables: [matchit::Router<HandlerId>; Method::ALL.len()],
    files: HashMap<String, Target>,
    /// Each of these three lists is in the order in which its handlers are tried.
    wildcards: Vec<HandlerId>,
    before: Vec<HandlerId>,
    errors: Vec<HandlerId>,
}

impl std::ops::Index<HandlerId> for Router {
    type Output = Handler;

    fn index(&self, id: HandlerId) -> &Handler {
        &self.handlers[id.0]
    }
}

impl Router {
    pub fn new(image: &Image) -> Router {
        let (mut router, mut seen) = (Router::default(), HashSet::new());
        for (module, code) in image.modules().iter().enumerate() {
            // A file that several modules use has its hooks in each.
            let files =
                code.files.iter().filter(|file| seen.insert((&file.info.id, file.info.hash)));
            for route in files.flat_map(|file| &file.info.routes) {
                let shape = route::shape(&route.path);
                let has_parameters = shape.iter().any(|it| !matches!(it, Pattern::Literal(_)));
                let pattern = has_parameters.then(|| route.path.as_str().into());
                router.add(Handler {
                    method: route.method,
                    module,
                    address: Address(route.handler),
                    pattern,
                    shape,
                });
            }
        }
        let shape = |id: &HandlerId| &router.handlers[id.0].shape;
        router.wildcards.sort_by_key(shape);
        router.before.sort_by_key(|id| shape(id).len());
        router.errors.sort_by_key(|id| (std::cmp::Reverse(shape(id).len()), shape(id)));

        for (index, file) in image.public_files().iter().enumerate() {
            let path = format!("/{}", route::encode_path(&file.path));
            if let Some(folder) = path.strip_suffix("/index.html") {
                router.files.insert(format!("{folder}/"), Target::File(index));
                router.files.insert(folder.into(), Target::Folder(index));
            }
            router.files.insert(path, Target::File(index));
        }
        router.files.remove("");
        router
    }

    fn add(&mut self, handler: Handler) {
        let id = HandlerId(self.handlers.len());
        match handler.method {
            Method::Before => self.before.push(id),
            Method::Error => self.errors.push(id),
            _ if handler.shape.last() == Some(&Pattern::Wildcard) => self.wildcards.push(id),
            method => {
                let segments = handler.shape.iter().enumerate().map(|(position, it)| match it {
                    Pattern::Literal(text) => percent_encode(text, RESERVED).to_string(),
                    Pattern::Parameter | Pattern::Wildcard => format!("{{p{position}}}"),
                });
                let template = format!("/{}", segments.collect::<Vec<_>>().join("/"));
                let inserted = self.tables[method as usize].insert(template, id);
                inserted.expect("the verifier refuses malformed and conflicting routes");
            }
        }
        self.handlers.push(handler);
    }

    #[inline]
    pub fn find(&self, method: &hyper::Method, path: &str) -> Result<Target, Miss> {
        let is_plain =
            path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte));
        let spelled = if is_plain { Cow::Borrowed(path) } else { respell(path).into() };
        let known = Method::ALL.into_iter().find(|known| method == known.name());
        let Some(target) = known.and_then(|method| self.under(method, &spelled)) else {
            let mut allowed = Method::ALL.to_vec();
            allowed.retain(|other| self.under(*other, &spelled).is_some());
            return Err(if allowed.is_empty() {
                Miss::NoPath
            } else {
                Miss::OtherMethods(allowed)
            });
        };
        if let (Target::Route(id), false) = (target, is_plain) {
            let mut values = self[id].pattern.iter().flat_map(|it| route::parameters(it, path));
            if values.any(|(_, value)| str::from_utf8(&percent_decode(value)).is_err()) {
                return Err(Miss::ParameterNotUtf8);
            }
        }
        Ok(target)
    }

    /// Routes come first, then public files, and then wildcards.
    #[inline]
    fn under(&self, method: Method, path: &str) -> Option<Target> {
        let methods = [method, Method::Get];
        let methods = &methods[..if method == Method::Head { 2 } else { 1 }];
        // The matcher would let an empty segment be a parameter.
        let has_gap = path.contains("//") || path.len() > 1 && path.ends_with('/');
        let exactly = |method: &Method| Some(*self.tables[*method as usize].at(path).ok()?.value);
        let file = || self.files.get(path).copied().filter(|_| methods.contains(&Method::Get));
        let by_wildcard = |method: &Method| {
            self.wildcards
                .iter()
                .copied()
                .find(|id| self[*id].method == *method && self.covers(*id, path))
        };
        (methods.iter().filter(|_| !has_gap).find_map(exactly).map(Target::Route))
            .or_else(file)
            .or_else(|| methods.iter().find_map(by_wildcard).map(Target::Route))
    }

    /// Whether a path starts as a handler's does. A wildcard has to match all the rest.
    fn covers(&self, id: HandlerId, path: &str) -> bool {
        let mut segments = path.split('/').skip(1).map(percent_decode);
        self[id].shape.iter().all(|pattern| match (pattern, segments.next()) {
            (_, None) => false,
            (Pattern::Literal(text), Some(segment)) => *text == *segment,
            (Pattern::Parameter, Some(segment)) => !segment.is_empty(),
            (Pattern::Wildcard, Some(first)) => {
                route::is_plain_segment(&first) && segments.all(|it| route::is_plain_segment(&it))
            }
        })
    }

    /// The first `BEFORE` for this path, or the one that follows another.
    #[inline]
    pub fn hook_after(&self, last: Option<HandlerId>, path: &str) -> Option<HandlerId> {
        let passed = last.and_then(|last| self.before.iter().position(|id| *id == last));
        self.before[passed.map_or(0, |at| at + 1)..]
            .iter()
            .copied()
            .find(|id| self.covers(*id, path))
    }

    pub fn error_hook(&self, path: &str) -> Option<HandlerId> {
        self.errors.iter().copied().find(|id| self.covers(*id, path))
    }
}

/// Percent-encodes a path in the canonical way, in which routes and requests are compared. Braces
/// are encoded too, so `matchit` never takes a literal for one of its parameters.
fn respell(path: &str) -> String {
    let segment = |segment| percent_encode(&percent_decode(segment), RESERVED).to_string();
    path.split('/').map(segment).collect::<Vec<_>>().join("/")
}
