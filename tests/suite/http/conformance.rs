//! Builds a project, serves its image and sends the requests in its `requests.json`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;

use super::client::Response;
use super::server::{SECRET, Server, Variables};
use crate::support::{Ran, Sandbox, fixture};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    /// `METHOD /target`
    request: String,
    #[serde(default)]
    send: BTreeMap<String, String>,
    #[serde(default)]
    data: String,
    status: u16,
    /// Each name's values, in order.
    #[serde(default)]
    headers: BTreeMap<String, Vec<String>>,
    body: Option<String>,
    #[serde(default)]
    starts: String,
    /// Texts in the page, in order, attribute values included.
    #[serde(default)]
    shows: Vec<String>,
    /// Raw texts that must be absent.
    #[serde(default)]
    lacks: Vec<String>,
}

/// Asserts that every case holds, on both engines.
#[track_caller]
fn check_project(project: &Path) {
    ["off", "always"]
        .into_iter()
        .for_each(|jit| check_with(project, &[("FLINT_JIT", jit), SECRET]));
}

fn check_with(project: &Path, variables: Variables) {
    let cases = std::fs::read(project.join("requests.json")).unwrap();
    let cases: Vec<Case> = serde_json::from_slice(&cases).unwrap();
    assert!(!cases.is_empty());
    let sandbox = Sandbox::new();
    let mut build = sandbox.command(&["build", project.to_str().unwrap(), "-o", "app.flb"]);
    Ran::of(build.envs(variables.iter().copied())).ends(0, "");
    let server = Server::start(&sandbox, &["run", "app.flb"], variables);
    let fault = |case: &Case| {
        let headers: Vec<_> = case.send.iter().map(|(name, value)| (&**name, &**value)).collect();
        let response = server.request(&case.request, &headers, case.data.as_bytes());
        Some(format!("{}: {}", case.request, case.fault(&response)?))
    };
    let faults: Vec<_> = cases.iter().filter_map(fault).collect();
    assert!(faults.is_empty(), "{}\n\n{}", faults.join("\n"), server.stop());
}

impl Case {
    fn fault(&self, response: &Response) -> Option<String> {
        let Response { status, body, .. } = response;
        if *status != self.status {
            return Some(format!("status {status}, not {}: {body:?}", self.status));
        }
        for (name, values) in &self.headers {
            if response.header(name) != *values {
                return Some(format!("{name} is {:?}, not {values:?}", response.header(name)));
            }
        }
        if self.body.as_ref().is_some_and(|whole| whole != body) || !body.starts_with(&self.starts)
        {
            return Some(format!("body {body:?}"));
        }
        let page = page_text(body);
        let mut rest = page.as_str();
        for text in &self.shows {
            match rest.find(text) {
                Some(at) => rest = &rest[at..],
                None => return Some(format!("{text:?} is missing or out of order")),
            }
        }
        self.lacks.iter().find(|text| body.contains(*text)).map(|text| format!("holds {text:?}"))
    }
}

/// A page's text and attribute values, without classes, comments, scripts and styles.
pub fn page_text(mut html: &str) -> String {
    let mut text = String::new();
    while !html.is_empty() {
        text += &unescape(take_until(&mut html, |c| c == '<'));
        let Some(tag) = html.strip_prefix('<') else { break };
        html = tag;
        if html.starts_with("!--") {
            skip_past(&mut html, "-->");
        } else if html.starts_with(['/', '!', '?']) {
            skip_past(&mut html, ">");
        } else if html.starts_with(|c: char| c.is_ascii_alphabetic()) {
            let name = take_until(&mut html, |c| c.is_whitespace() || "/>".contains(c));
            text += &attribute_values(&mut html);
            if ["script", "style"].iter().any(|raw| raw.eq_ignore_ascii_case(name)) {
                skip_past(&mut html, &format!("</{name}>"));
            }
        } else {
            text.push('<');
        }
    }
    text
}

/// Reads to the end of a start tag.
fn attribute_values(html: &mut &str) -> String {
    let mut text = String::new();
    loop {
        take_until(html, |c| !c.is_whitespace() && c != '/');
        if html.is_empty() || html.starts_with('>') {
            skip_past(html, ">");
            return text;
        }
        let name = take_until(html, |c| c.is_whitespace() || "=/>".contains(c));
        let Some(rest) = html.trim_start().strip_prefix('=') else { continue };
        *html = rest.trim_start();
        let value = match html.chars().next() {
            Some(quote @ ('"' | '\'')) => {
                let value;
                (value, *html) = html[1..].split_once(quote).unwrap_or_default();
                value
            }
            _ => take_until(html, |c| c.is_whitespace() || c == '>'),
        };
        if !value.is_empty() && !name.eq_ignore_ascii_case("class") {
            text += &format!(" {} ", unescape(value));
        }
    }
}

fn take_until<'a>(text: &mut &'a str, ends: impl Fn(char) -> bool) -> &'a str {
    let taken;
    (taken, *text) = text.split_at(text.find(ends).unwrap_or(text.len()));
    taken
}

fn skip_past(text: &mut &str, end: &str) {
    *text = text.split_once(end).unwrap_or_default().1;
}

/// Decodes numeric references, and the named ones that escaping produces.
fn unescape(text: &str) -> String {
    let character = |name: &str| match name {
        "amp" => Some('&'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        "nbsp" => Some('\u{A0}'),
        _ => {
            let number = name.strip_prefix('#')?;
            let (digits, radix) = number.strip_prefix(['x', 'X']).map_or((number, 10), |x| (x, 16));
            char::from_u32(u32::from_str_radix(digits, radix).ok()?)
        }
    };
    let mut pieces = text.split('&');
    let first = pieces.next().unwrap().to_owned();
    pieces.fold(first, |text, piece| {
        let decoded = piece.split_once(';').and_then(|(name, rest)| Some((character(name)?, rest)));
        let (character, rest) = decoded.unwrap_or(('&', piece));
        format!("{text}{character}{rest}")
    })
}

#[test]
fn api() {
    check_project(&fixture("conformance/api"));
}

#[test]
fn controls() {
    check_project(&fixture("conformance/controls"));
}

#[test]
fn site() {
    check_project(&fixture("conformance/site"));
}

#[test]
fn templates() {
    check_project(&fixture("conformance/templates"));
}

#[test]
fn example_api() {
    check_project(&fixture("examples/api"));
}

#[test]
fn a_page_shows_its_text_and_attribute_values() {
    let html = "<!doctype html><style>a>b{}</style><!-- <i>no --><p class=\"no\" id=a hidden \
        title='x>&quot;'>1 < 2 &amp;lt; &#39;&#x41;&b<br/></p><script>'<b>no'</script>end";
    assert_eq!(page_text(html), " a  x>\" 1 < 2 &lt; 'A&bend");
}

#[test]
fn each_field_of_a_case_can_fail() {
    let headers = vec![("a".into(), "1".into()), ("a".into(), "2".into())];
    let response =
        Response { status: 200, headers, body: "<b>one</b> two".into(), bytes: Vec::new() };
    let holds = |fields: &str| {
        let case = format!(r#"{{"request": "GET /", "status": {fields}}}"#);
        serde_json::from_str::<Case>(&case).unwrap().fault(&response).is_none()
    };
    for (right, wrong) in [
        ("200", "201"),
        (r#"200, "headers": {"A": ["1", "2"]}"#, r#"200, "headers": {"a": ["2", "1"]}"#),
        (r#"200, "body": "<b>one</b> two""#, r#"200, "body": """#),
        (r#"200, "starts": "<b>""#, r#"200, "starts": "one""#),
        (r#"200, "shows": ["one", "two"]"#, r#"200, "shows": ["two", "one"]"#),
        (r#"200, "lacks": ["one two"]"#, r#"200, "lacks": ["<b>"]"#),
    ] {
        assert!(holds(right) && !holds(wrong), "{right} and {wrong}");
    }
}
