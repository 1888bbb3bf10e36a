//! Addresses within a static site.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::web::route::{encode_path, percent_decode};
use crate::web::url::split_scheme;

/// How an exported page is stored.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Placement {
    /// As `index.html` in a folder of its name.
    Folder,
    File,
}

impl Placement {
    /// The file of the page at this path, from the top of the site.
    pub fn file_of(self, page: &str) -> String {
        match self {
            Placement::Folder if page.is_empty() => "index.html".into(),
            Placement::Folder => format!("{page}/index.html"),
            Placement::File => page.into(),
        }
    }
}

/// The VM's state while it renders a page of a static site, which may be put in any folder.
#[derive(Clone)]
pub(crate) struct Site {
    /// The way from the page to the top of the site, such as `../../`.
    pub(super) root: String,
    /// What a server would resolve the page's relative URLs against, such as `blog/`.
    base: String,
    pages: Arc<BTreeMap<String, Placement>>,
}

impl Site {
    /// `page` is one of `pages`. Those are decoded paths, without slashes at their ends.
    pub fn new(page: &str, pages: Arc<BTreeMap<String, Placement>>) -> Site {
        let depth = pages[page].file_of(page).matches('/').count();
        let root = if depth == 0 { "./".into() } else { "../".repeat(depth) };
        let parent = &page[..page.rfind('/').map_or(0, |at| at + 1)];
        Site { root, base: encode_path(parent), pages }
    }

    /// Makes a URL inside the site relative to the page's file.
    pub(super) fn relative<'a>(&self, url: &'a str) -> Cow<'a, str> {
        let from_top = match url.as_bytes() {
            [] | [b'#' | b'?', ..] | [b'/' | b'\\', b'/' | b'\\', ..] => return url.into(),
            [b'/' | b'\\', ..] => url[1..].to_owned(),
            _ if split_scheme(url).is_some() => return url.into(),
            _ => format!("{}{url}", self.base),
        };
        let (path, suffix) = from_top.split_at(from_top.find(['?', '#']).unwrap_or(from_top.len()));
        let path = without_dot_segments(path);
        let page = path.trim_end_matches('/');
        let placement = self.pages.get(&*String::from_utf8_lossy(&percent_decode(page)));
        let file = placement.map(|placement| placement.file_of(page));
        format!("{}{}{suffix}", self.root, file.unwrap_or(path)).into()
    }
}

/// As a browser does it: `%2e` is a dot, a backslash is a slash, and `..` stops at the top.
fn without_dot_segments(path: &str) -> String {
    let (mut kept, mut names_a_folder) = (Vec::new(), false);
    for segment in path.split(['/', '\\']) {
        let decoded = percent_decode(segment);
        names_a_folder = matches!(&*decoded, b"." | b"..");
        match &*decoded {
            b"." => {}
            b".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    kept.extend(names_a_folder.then_some(""));
    kept.join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_site_links_to_its_own_files() {
        let folders = ["", "a b", "a b/one", "a b/two"].map(|it| (it.into(), Placement::Folder));
        let file = ("a b/feed.xml".into(), Placement::File);
        let pages = Arc::new(folders.into_iter().chain([file]).collect());
        for (page, url, relative) in [
            ("", "/", "./index.html"),
            ("", "/a%20b/#top", "./a%20b/index.html#top"),
            ("", "/javascript:a", "./javascript:a"),
            ("a b", "/logo.png", "../logo.png"),
            ("a b", "//host/a", "//host/a"),
            ("a b", "https://host/a", "https://host/a"),
            ("a b", "#top", "#top"),
            ("a b/one", "two?a", "../../a%20b/two/index.html?a"),
            ("a b/one", "./two", "../../a%20b/two/index.html"),
            ("a b/one", ".", "../../a%20b/index.html"),
            ("a b/one", "..#a/../b", "../../index.html#a/../b"),
            ("a b/one", "%2E%2e/../../logo.png", "../../logo.png"),
            ("a b/one", "/x/y/..", "../../x/"),
            ("a b/one", "feed.xml", "../../a%20b/feed.xml"),
            ("a b/feed.xml", "one", "../a%20b/one/index.html"),
        ] {
            assert_eq!(Site::new(page, Arc::clone(&pages)).relative(url), relative);
        }
    }
}
