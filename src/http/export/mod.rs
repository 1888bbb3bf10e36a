//! Renders a project's pages to a static site.

mod folder;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use hyper::header::CONTENT_TYPE;
use hyper::{Request, StatusCode};

use super::app::{App, Settings};
use super::exchange::request_readers;
use crate::diagnostic::{Location, printable};
use crate::image::Image;
use crate::image::format::Route;
use crate::route::{self, Method, Pattern};
use crate::stdlib::ui::{self, Site};
use crate::syntax::page::is_page;
use crate::vm::{Call, Fault, Natives, RuntimeError};

/// A site's files, by their paths from its top.
type Files = BTreeMap<String, Bytes>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ExportError {
    #[error("there is no page to export")]
    NoPages,
    #[error("cannot export {0}: {1}")]
    Page(Location, Obstacle),
    #[error("cannot export {0}")]
    Run(Location, RuntimeError),
    #[error("cannot write {}: {}", printable(&.0.to_string_lossy()), .1)]
    Write(std::path::PathBuf, std::io::Error),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Obstacle {
    #[error("its method is {0}, and a file is only ever fetched with GET")]
    Method(Method),
    #[error("its path \"{0}\" has a parameter")]
    Parameter(String),
    #[error(
        "its path \"{0}\" cannot be the name of a file or a folder, or is one that the export needs"
    )]
    Path(String),
    #[error("it lies under a BEFORE hook, which no file server would run")]
    Guarded,
    #[error("it answers with status {0}")]
    Status(StatusCode),
    #[error("it sends nothing; does a `ret` end it before its HTML?")]
    Silent,
    #[error("an exported page has no request to read")]
    ReadsRequest,
    #[error(transparent)]
    Reads(RuntimeError),
}

/// Writes the site into `folder`, and returns the count of its pages.
pub(crate) fn export(
    image: &Image,
    mut natives: Natives,
    folder: &Path,
) -> Result<usize, ExportError> {
    let routes = image.modules().iter().flat_map(|module| module.routes());
    let mut pages = Vec::new();
    for (file, route) in
        routes.filter(|(file, route)| is_page(&file.id.path) && !route.method.is_hook())
    {
        let place = route.location(file);
        pages.push((folder_of(route).map_err(|why| ExportError::Page(place.clone(), why))?, place));
    }
    if pages.is_empty() {
        return Err(ExportError::NoPages);
    }
    for name in request_readers().names() {
        natives.register_variadic(name, |_: &mut Call| Err::<(), _>(Obstacle::ReadsRequest));
    }
    let app = App::new(image, &natives, Settings::of(image));
    let all: Arc<BTreeSet<String>> = Arc::new(pages.iter().map(|page| page.0.clone()).collect());

    let assets = [("flint.css", ui::STYLE), ("flint.js", ui::SCRIPT)];
    let mut files = Files::new();
    for file in image.public_files() {
        let refuse = |why| {
            ExportError::Page(Location::new(format!("the public file {}", file.path), None), why)
        };
        if app.is_guarded(&format!("/{}", route::encode_path(&file.path))) {
            return Err(refuse(Obstacle::Guarded));
        }
        if !file.path.split('/').all(folder::is_plain_name)
            || assets.iter().any(|(name, _)| *name == file.path)
        {
            return Err(refuse(Obstacle::Path(printable(&file.path))));
        }
        files.insert(file.path.clone(), Bytes::copy_from_slice(file.content));
    }
    files.extend(assets.map(|(name, text)| (name.into(), text.into())));
    for (path, place) in &pages {
        let site = Site::new(path, all.clone());
        let html = render(&app, path, site, place)?;
        files.insert(format!("{path}/index.html").trim_start_matches('/').into(), html);
    }
    folder::update(folder, &files)?;
    Ok(pages.len())
}

/// The folder that holds a page's `index.html`, from the top of the site.
fn folder_of(Route { method, path, .. }: &Route) -> Result<String, Obstacle> {
    if *method != Method::Get {
        return Err(Obstacle::Method(*method));
    }
    let name = |segment| {
        let Pattern::Literal(name) = segment else {
            return Err(Obstacle::Parameter(printable(path)));
        };
        let name = String::from_utf8(name);
        let is_free = |name: &String| !["index.html", "flint.css", "flint.js"].contains(&&**name);
        let name = name.ok().filter(|name| folder::is_plain_name(name) && is_free(name));
        name.ok_or_else(|| Obstacle::Path(printable(path)))
    };
    Ok(route::shape(path).into_iter().map(name).collect::<Result<Vec<_>, _>>()?.join("/"))
}

fn render(app: &App, path: &str, site: Site, place: &Location) -> Result<Bytes, ExportError> {
    let request = Request::get(format!("/{}", route::encode_path(path))).body(Bytes::new());
    let request =
        request.map_err(|_| ExportError::Page(place.clone(), Obstacle::Path(printable(path))))?;
    if app.is_guarded(request.uri().path()) {
        return Err(ExportError::Page(place.clone(), Obstacle::Guarded));
    }
    let (answer, _) = app.answer_here(request, |vm| vm.set_state(site.clone()));
    match (answer.error, answer.response.status()) {
        (Some(error), _) => Err(match error.fault() {
            Fault::Native(cause) if cause.is::<Obstacle>() => {
                ExportError::Page(place.clone(), Obstacle::Reads(error))
            }
            _ => ExportError::Run(place.clone(), error),
        }),
        (None, StatusCode::OK) if !answer.response.headers().contains_key(CONTENT_TYPE) => {
            Err(ExportError::Page(place.clone(), Obstacle::Silent))
        }
        (None, StatusCode::OK) => Ok(answer.response.into_body().0),
        (None, status) => Err(ExportError::Page(place.clone(), Obstacle::Status(status))),
    }
}
