//! Addresses within a static site.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use crate::route::{encode_path, percent_decode};
use crate::url::split_scheme;

/// The VM's state while it renders a page of a static site, which may be put in any folder.
#[derive(Clone)]
pub(crate) struct Site {
    /// The way from the page to the top of the site, such as `../../`.
    pub(super) root: String,
    /// What a server would resolve the page's relative URLs against, such as `blog/`.
    base: String,
    pages: Arc<BTreeSet<String>>,
}

impl Site {
    /// `page` and `pages` are decoded paths, without slashes at their ends.
    pub fn new(page: &str, pages: Arc<BTreeSet<String>>) -> Site {
        let depth = page.split_terminator('/').count();
        let root = if depth == 0 { "./".into() } else { "../".repeat(depth) };
        let parent = &page[..page.rfind('/').map_or(0, |at| at + 1)];
        Site { root, base: encode_path(parent), pages }
    }

    /// Makes a URL inside the site relative to the page's file.
    pub(super) fn relative<'a>(&self, url: &'a str) -> Cow<'a, str> {
        let from_top = match url.as_bytes() {
            [] | [b'#' | b'?', ..] | [b'/' | b'\\', b'/' | b'\\', ..] => return url.into(),
            [b'/', ..] => url[1..].to_owned(),
            _ if split_scheme(url).is_some() => return url.into(),
            _ => format!("{}{url}", self.base),
        };
        let (path, suffix) = from_top.split_at(from_top.find(['?', '#']).unwrap_or(from_top.len()));
        let (folder, root) = (path.trim_end_matches('/'), &self.root);
        match self.pages.contains(&*String::from_utf8_lossy(&percent_decode(folder))) {
            true if folder.is_empty() => format!("{root}index.html{suffix}"),
            true => format!("{root}{folder}/index.html{suffix}"),
            false => format!("{root}{from_top}"),
        }
        .into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_site_links_to_its_own_files() {
        let pages = Arc::new(["", "a b", "a b/one", "a b/two"].map(String::from).into());
        for (page, url, relative) in [
            ("", "/", "./index.html"),
            ("", "/a%20b/#top", "./a%20b/index.html#top"),
            ("", "/javascript:a", "./javascript:a"),
            ("a b", "/logo.png", "../logo.png"),
            ("a b", "//host/a", "//host/a"),
            ("a b", "https://host/a", "https://host/a"),
            ("a b", "#top", "#top"),
            ("a b/one", "two?a", "../../a%20b/two/index.html?a"),
        ] {
            assert_eq!(Site::new(page, Arc::clone(&pages)).relative(url), relative);
        }
    }
}
