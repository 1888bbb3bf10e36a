//! Pages. Each is parsed to the ordinary syntax tree of a module with its routes.
//!
//! A generated line takes the span of the piece of the page that it stands for, so that errors
//! point there.

mod code;
mod commands;
mod directive;
mod error;
mod sections;
mod template;
mod values;

use std::cell::OnceCell;

pub(crate) use error::PageError;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
pub(crate) use template::islands;

use super::ast::Line;

const TEMPLATE_ENDING: &str = ".flint.html";
const CONTROLS_ENDING: &str = ".flint.ui";
pub(crate) const ENDINGS: &[&str] = &[TEMPLATE_ENDING, CONTROLS_ENDING];

/// Characters of a file's name that a route's path forbids or gives a special meaning.
const SPECIAL: &AsciiSet = &CONTROLS.add(b' ').add(b'#').add(b'%').add(b'*').add(b':').add(b'?');

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Template,
    Controls,
}

impl Kind {
    pub fn of(path: &str) -> Option<Kind> {
        let is_controls = path.ends_with(CONTROLS_ENDING);
        path.ends_with(TEMPLATE_ENDING)
            .then_some(Kind::Template)
            .or(is_controls.then_some(Kind::Controls))
    }
}

pub(crate) fn is_page(path: &str) -> bool {
    Kind::of(path).is_some()
}

/// Parses the page in the file at `path`. Routes follow the paths below `folder`.
///
/// The lines borrow all their text, so `made_name` owns the one label name that is built here.
pub(crate) fn parse<'a>(
    path: &str,
    folder: &str,
    text: &'a str,
    made_name: &'a OnceCell<String>,
) -> Vec<Line<'a>> {
    let mut code = code::Code::new(text);
    if path.ends_with(TEMPLATE_ENDING) {
        template::parse(text, &mut code);
    } else {
        sections::parse(text, &mut code, made_name);
    }
    code.into_lines(default_route(path, folder))
}

/// `blog/index` is `/blog`, and `users/[id]` is `/users/:id`.
fn default_route(path: &str, folder: &str) -> String {
    let below = match path.strip_prefix(folder).and_then(|rest| rest.strip_prefix('/')) {
        Some(below) => below,
        None if folder.is_empty() => path,
        None => path.rsplit('/').next().unwrap_or(path),
    };
    let stem = ENDINGS.iter().find_map(|ending| below.strip_suffix(ending)).unwrap_or(below);
    let mut names: Vec<&str> = stem.split('/').collect();
    names.pop_if(|name| *name == "index");
    let segment = |name: &str| match name.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
        Some(parameter) => format!(":{parameter}"),
        None if name.contains(|c: char| c.is_whitespace() || "#%*:?".contains(c)) => {
            utf8_percent_encode(name, SPECIAL).to_string()
        }
        None => name.to_owned(),
    };
    format!("/{}", names.into_iter().map(segment).collect::<Vec<_>>().join("/"))
}
