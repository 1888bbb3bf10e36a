//! The lines at the top of a page.
//!
//! ```text
//! directive = "@use" string | "@page" [[method] string] | "@route" method string
//! ```

use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::tag_no_case;
use nom::character::complete::{char, satisfy};
use nom::combinator::{not, recognize};
use nom::sequence::delimited;

use super::code::{At, Code, Declared};
use crate::syntax::ast::Item;
use crate::syntax::line::{end, finish, last, method, quoted_path};
use crate::syntax::token::{Parsed, space};
use crate::web::route::Method;

fn keyword(input: &str) -> Parsed<'_, &str> {
    let word = alt((tag_no_case("use"), tag_no_case("page"), tag_no_case("route")));
    let goes_on = satisfy(|c| c == '-' || crate::syntax::name::continues(c));
    delimited(space, recognize((char('@'), word)), not(goes_on)).parse(input)
}

/// `GET "/path"`
pub(super) fn route(input: &str) -> Parsed<'_, Declared<'_>> {
    last((method, quoted_path.map(Some))).parse(input)
}

/// Returns whether the line is a directive.
pub(super) fn parse<'a>(text: &'a str, line: u32, code: &mut Code<'a>) -> bool {
    let Ok((rest, span)) = keyword(text) else { return false };
    let (at, is) = (At { line, span }, |word| span.eq_ignore_ascii_case(word));
    if is("@use") {
        code.item(line, finish(rest, last(quoted_path).map(Item::Use).parse(rest)));
        return true;
    }
    let get = |path| (at.mark(Method::Get), path);
    let declared = if is("@page") && end(rest).is_ok() {
        Ok(get(None))
    } else if is("@page") && !rest.trim_start().starts_with(char::is_alphabetic) {
        finish(rest, last(quoted_path).map(Some).map(get).parse(rest))
    } else {
        finish(rest, route(rest))
    };
    match declared {
        Ok(route) => code.declare(at, route),
        Err(mistake) => code.item(line, Err(mistake)),
    }
    true
}
