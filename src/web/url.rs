//! URLs: what one in a page can do, and how origins compare.

/// A URL's scheme in lower case and what follows it, read as the URL standard has browsers do:
/// without controls and spaces at its start, and without tabs and line breaks anywhere.
pub(crate) fn split_scheme(url: &str) -> Option<(String, &str)> {
    let (start, rest) = url.trim_start_matches(|c| c <= ' ').split_once(':')?;
    let mut letters = start.chars().filter(|c| !matches!(c, '\t' | '\n' | '\r'));
    let is_scheme = start.starts_with(|c: char| c.is_ascii_alphabetic())
        && letters.clone().all(|c| c.is_ascii_alphanumeric() || matches!(c, '+' | '-' | '.'));
    // The text may be of any length, and 16 letters are enough to tell every scheme that we test
    // for.
    is_scheme.then(|| (letters.by_ref().take(16).map(|c| c.to_ascii_lowercase()).collect(), rest))
}

/// Whether a URL from anyone may be shown: it is relative, or has one of a few well-known schemes.
pub(crate) fn is_harmless(url: &str) -> bool {
    split_scheme(url)
        .is_none_or(|(scheme, _)| ["http", "https", "mailto", "tel"].contains(&&*scheme))
}

/// Whether following a URL runs a script. An image that is only shown never does.
pub(crate) fn runs_script(url: &str, is_image: bool) -> bool {
    split_scheme(url).is_some_and(|(scheme, rest)| match &*scheme {
        "javascript" | "vbscript" => true,
        "data" if !is_image => {
            let kind = rest.split(',').next().unwrap_or_default().to_ascii_lowercase();
            let kind = kind.replace(['\t', '\n', '\r'], "");
            ["html", "xml", "xsl", "script"].iter().any(|word| kind.contains(word))
        }
        _ => false,
    })
}

/// Drops the scheme's default port from a host, as browsers do in an origin.
pub(crate) fn without_usual_port<'h>(scheme: &str, host: &'h str) -> &'h str {
    match scheme {
        "http" => host.strip_suffix(":80"),
        "https" => host.strip_suffix(":443"),
        _ => None,
    }
    .unwrap_or(host)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_known_schemes_are_harmless() {
        for url in
            ["/a:b", "a", "?a:b", "#a:b", "HTTPS://a", "tel:1", "//a", "a b:c", "12:30", ":a"]
        {
            assert!(is_harmless(url), "{url}");
        }
        for url in ["javascript:a", " \0JavaScript:a", "java\tscr\nipt:a", "data:,", "web+a:b"] {
            assert!(!is_harmless(url), "{url}");
        }
    }

    #[test]
    fn a_document_in_a_link_can_run_a_script_and_an_image_cannot() {
        for (url, as_link, as_image) in [
            ("Java\nScript:a", true, true),
            ("data:text/ht\tml,a", true, false),
            ("data:image/svg+xml,a", true, false),
            ("data:text/csv,html", false, false),
            ("sms:1", false, false),
        ] {
            assert_eq!(
                (runs_script(url, false), runs_script(url, true)),
                (as_link, as_image),
                "{url}"
            );
        }
    }
}
