//! An image ready to answer requests.

mod answer;
mod dispatch;
mod origins;
mod pipeline;
mod public;
mod rendered;
mod router;
mod scheduler;
mod settings;

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

pub(crate) use answer::Answer;
use hyper::header::{ACCEPT_ENCODING, HeaderValue, IF_NONE_MATCH};
use hyper::{Method, Request};
pub(super) use rendered::{FileRequest, Rendered};
use router::{Router, Target};
pub(super) use scheduler::{DetachOnDrop, Scheduler};
pub(crate) use settings::Settings;

use super::exchange::{Outgoing, Sessions};
use super::per_thread::PerThread;
use crate::image::{Image, PageHead};
use crate::syntax::page;
use crate::vm::{Natives, Program, Vm};

/// Boxed, because a VM is large and moves on every request.
#[allow(clippy::vec_box)]
type Idle = Vec<Box<Vm>>;

struct Module {
    program: Program,
    idle: PerThread<Mutex<Idle>>,
}

impl Module {
    fn idle(&self) -> MutexGuard<'_, Idle> {
        self.idle.own().lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct App {
    router: Router,
    files: Vec<public::File>,
    modules: Vec<Module>,
    pub(super) settings: Settings,
    sessions: Option<Sessions>,
    head: Arc<PageHead>,
    image: Image,
    build_id: OnceLock<String>,
}

impl App {
    /// `natives` must include ours, from [`super::install`].
    pub fn new(image: &Image, natives: &Natives, settings: Settings) -> App {
        let module = |index| Module {
            program: Program::bind(image, index, natives),
            idle: PerThread::new(Mutex::default),
        };
        App {
            router: Router::new(image),
            files: public::files_of(image),
            modules: (0..image.modules().len()).map(module).collect(),
            sessions: settings.sessions(image),
            settings,
            head: image.site().head.clone().into(),
            image: image.clone(),
            build_id: OnceLock::new(),
        }
    }

    /// A copy of this app without natives. Swapping it in drops what they hold, such as a database.
    pub(super) fn emptied(&self) -> App {
        App::new(&self.image, &Natives::new(), self.settings.clone())
    }

    /// Tells this image from any other.
    pub(super) fn build_id(&self) -> &str {
        self.build_id.get_or_init(|| self.image.content_hash().to_string())
    }

    pub(super) fn is_page(&self, path: &str) -> bool {
        let Ok(Target::Route(id)) = self.router.find(&Method::GET, path) else { return false };
        page::is_page(self.image.modules()[self.router[id].module].name())
    }

    /// Whether a `BEFORE` covers this path.
    pub(super) fn is_guarded(&self, path: &str) -> bool {
        self.router.hook_after(None, path).is_some()
    }

    pub(super) fn has_files(&self) -> bool {
        !self.files.is_empty()
    }

    /// The prebuilt response to a request. Gives nothing unless the path is a public file that no
    /// hook covers.
    pub(super) fn rendered(&self, request: &FileRequest<'_>) -> Option<&Arc<Rendered>> {
        let Ok(Target::File(at)) = self.router.find(&Method::GET, request.path) else {
            return None;
        };
        let file = Some(&self.files[at]).filter(|_| !self.is_guarded(request.path))?;
        let chosen = file.choose(request.accept_encoding.into_iter());
        let is_fresh = request
            .if_none_match
            .map_or(Some(false), |tag| (chosen.etag == tag).then_some(true))?;
        let render = || {
            let mut head = Request::new(()).into_parts().0;
            let asked = [
                (ACCEPT_ENCODING, request.accept_encoding),
                (IF_NONE_MATCH, request.if_none_match),
            ];
            for (name, value) in asked {
                head.headers.extend(
                    value.and_then(|it| HeaderValue::from_str(it).ok()).map(|it| (name, it)),
                );
            }
            let mut response = Outgoing::default();
            file.serve(&head, &mut response);
            origins::mark(self.image.site(), &head.headers, &mut response.headers);
            Arc::new(Rendered::from(response))
        };
        Some(chosen.rendered[usize::from(is_fresh)].get_or_init(render))
    }
}
