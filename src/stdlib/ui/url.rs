//! Addresses in links, forms and images.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use crate::route::percent_decode;

/// Whether a URL is relative, or has a scheme that cannot run code.
///
/// It is read as the URL standard has browsers do: without controls and spaces at its start, and
/// without tabs and line breaks anywhere.
pub(super) fn is_harmless(url: &str) -> bool {
    let Some((start, _)) = url.trim_start_matches(|c| c <= ' ').split_once(':') else {
        return true;
    };
    let scheme = || start.bytes().filter(|byte| !b"\t\n\r".contains(byte));
    let is = |name: &&str| scheme().map(|byte| byte.to_ascii_lowercase()).eq(name.bytes());
    let is_scheme = scheme().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte));
    !is_scheme || ["http", "https", "mailto", "tel"].iter().any(is)
}

/// The VM's state while it renders a page of a static site, which may be put in any folder.
pub(crate) struct Site {
    /// The way from the page to the top of the site, such as `../../`.
    pub root: String,
    /// The decoded path of each page, without slashes at its ends.
    pub pages: Arc<BTreeSet<String>>,
}

impl Site {
    /// Makes a URL that starts at the top of the site relative to the page.
    pub(super) fn relative<'a>(&self, url: &'a str) -> Cow<'a, str> {
        let Some(rest) = url.strip_prefix('/').filter(|rest| !rest.starts_with(['/', '\\'])) else {
            return url.into();
        };
        let (path, suffix) = rest.split_at(rest.find(['?', '#']).unwrap_or(rest.len()));
        let (folder, root) = (path.trim_end_matches('/'), &self.root);
        match self.pages.contains(&*String::from_utf8_lossy(&percent_decode(folder))) {
            true if folder.is_empty() => format!("{root}index.html{suffix}"),
            true => format!("{root}{folder}/index.html{suffix}"),
            false => format!("{root}{rest}"),
        }
        .into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_known_schemes_pass() {
        for url in ["/a:b", "a", "?a:b", "#a:b", "HTTPS://a", "mailto:a", "tel:1", "//a", "a b:c"] {
            assert!(is_harmless(url), "{url}");
        }
        for url in ["javascript:a", " \0JavaScript:a", "java\tscr\nipt:a", "data:,", "web+a:b"] {
            assert!(!is_harmless(url), "{url}");
        }
    }

    #[test]
    fn a_site_links_to_its_own_files() {
        let site = Site { root: "./".into(), pages: Arc::new(["".into(), "a b".into()].into()) };
        for (url, relative) in [
            ("/", "./index.html"),
            ("/a%20b/#top", "./a%20b/index.html#top"),
            ("/logo.png", "./logo.png"),
            ("/javascript:a", "./javascript:a"),
            ("//host/a", "//host/a"),
            ("next", "next"),
        ] {
            assert_eq!(site.relative(url), relative);
        }
    }
}
