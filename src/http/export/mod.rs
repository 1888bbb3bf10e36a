//! Renders a project's pages to a static site.

mod error;
mod folder;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
pub(crate) use error::ExportError;
use error::Obstacle;
use folder::Files;
use hyper::header::CONTENT_TYPE;
use hyper::{Request, StatusCode};

use super::app::{App, Settings};
use super::exchange::request_readers;
use crate::diagnostic::{Diagnostic, Location, printable, quote};
use crate::image::Image;
use crate::image::format::Route;
use crate::stdlib::ui::{self, Placement, Site};
use crate::syntax::page::is_page;
use crate::vm::{Call, Fault, Natives};
use crate::web::route::{self, Method, Pattern};

/// Where each page is declared, by its path.
type Pages = BTreeMap<String, Location>;

/// Writes the site into `folder`, and returns the count of its pages.
pub(crate) fn export(
    image: &Image,
    mut natives: Natives,
    folder: &Path,
) -> Result<usize, ExportError> {
    let routes = image.modules().iter().flat_map(|module| module.routes());
    let mut pages = Pages::new();
    for (file, route) in
        routes.filter(|(file, route)| is_page(&file.id.path) && !route.method.is_hook())
    {
        let place = route.location(file);
        pages.insert(path_of(route).map_err(|why| ExportError::Page(place.clone(), why))?, place);
    }
    if pages.is_empty() {
        return Err(ExportError::NoPages);
    }
    for name in request_readers().names() {
        natives.register_variadic(name, |_: &mut Call| Err::<(), _>(Obstacle::ReadsRequest));
    }
    let app = App::new(image, &natives, Settings::of(image));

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
    files.extend(render_all(&app, &pages)?);
    folder::update(folder, &files)?;
    Ok(pages.len())
}

/// Warnings of the routes that a page brings in with `use`. They are served, but are no pages.
pub(crate) fn left_out_of_export(image: &Image) -> Vec<Diagnostic> {
    let of_pages = image.modules().iter().filter(|module| is_page(module.name()));
    let routes = of_pages.flat_map(|module| module.routes());
    let others =
        routes.filter(|(file, route)| route.method == Method::Get && !is_page(&file.id.path));
    let warning = |(file, route): (_, &Route)| {
        let message = format!("\"{}\" is not exported, since it is no page", quote(&route.path));
        Diagnostic::error(message, route.location(file)).into_warning()
    };
    others.map(warning).collect()
}

fn render_all(app: &App, pages: &Pages) -> Result<Files, ExportError> {
    let mut placements: BTreeMap<String, Placement> =
        pages.keys().map(|path| (path.clone(), placement_by_name(path, pages))).collect();
    // Whether a page such as `/node.js` is HTML, and so needs a folder with an `index.html`, shows
    // only once it is rendered. If one does, the links to it were wrong, and all pages are rendered
    // again.
    loop {
        let (assumed, mut files) = (Arc::new(placements.clone()), Files::new());
        for ((path, place), placement) in pages.iter().zip(placements.values_mut()) {
            let body = render(app, path, Site::new(path, assumed.clone()), place)?;
            if is_html_document(&body) && !path.ends_with(".html") && !path.ends_with(".htm") {
                *placement = Placement::Folder;
            }
            files.insert(placement.file_of(path), body);
        }
        if placements == *assumed {
            return Ok(files);
        }
    }
}

/// A file server tells a file's type by its ending, so a page such as `/feed.xml` has to keep its
/// name.
fn placement_by_name(path: &str, pages: &Pages) -> Placement {
    let ending = Path::new(path).extension().and_then(|ending| ending.to_str());
    let names_a_type = ending.is_some_and(|ending| {
        ending.starts_with(char::is_alphabetic) && !mime_guess::from_ext(ending).is_empty()
    });
    let below = format!("{path}/");
    let has_pages_below =
        pages.range(below.clone()..).next().is_some_and(|it| it.0.starts_with(&below));
    if names_a_type && !has_pages_below { Placement::File } else { Placement::Folder }
}

fn is_html_document(body: &[u8]) -> bool {
    let starts_with = |start: &[u8]| {
        body.trim_ascii_start().get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start))
    };
    starts_with(b"<!doctype html") || starts_with(b"<html")
}

/// A page's decoded path, from the top of the site.
fn path_of(Route { method, path, .. }: &Route) -> Result<String, Obstacle> {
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
