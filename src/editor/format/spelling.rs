//! The words of one statement, and the space between them.

use crate::isa::Op;
use crate::syntax::statements::{Context, KEYWORDS, Statement};
use crate::web::controls::Control;
use crate::web::route::Method;

/// The statement without its label and its comment, as words that one space separates.
pub(super) fn words(statement: &Statement<'_>, is_page: bool) -> Vec<String> {
    let names_cell = statement.names_cell(is_page);
    let is_known = |head: &str| {
        KEYWORDS
            .into_iter()
            .chain(Op::spellings().map(|it| it.0))
            .any(|it| it.eq_ignore_ascii_case(head))
            || statement.context == Context::Render && Control::spelled(head).next().is_some()
    };
    let head = statement.head.map(|head| match Method::from_name(head) {
        _ if names_cell => head.to_owned(),
        Some(method) if statement.context != Context::Render => method.name().to_owned(),
        _ if is_known(head) => head.to_ascii_lowercase(),
        _ => head.to_owned(),
    });
    let mut words = Vec::from_iter(head);
    for (index, token) in statement.tokens.iter().copied().enumerate() {
        let token = match Method::from_name(token) {
            _ if index > 0 => token.to_owned(),
            _ if names_cell || statement.is("section") => token.to_ascii_lowercase(),
            Some(method) if statement.takes_method() => method.name().to_owned(),
            _ => token.to_owned(),
        };
        match words.last_mut() {
            Some(last) if token == "," || token == "]" || last.ends_with('[') => {
                last.push_str(&token)
            }
            _ => words.push(token),
        }
    }
    words
}
