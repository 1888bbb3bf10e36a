//! The value of a `Set-Cookie` header.

use hyper::header::HeaderName;

use crate::diagnostic::quote;
use crate::value::Json;

#[derive(Debug, thiserror::Error)]
pub(super) enum CookieError {
    #[error("the cookie's name \"{0}\" is not an HTTP token")]
    Name(String),
    #[error("a cookie's value must not hold {0:?}; `string.escape_url` makes any text safe")]
    Value(char),
    #[error("unknown option `{0}`; there are path, max_age, http_only, secure and same_site")]
    UnknownOption(String),
    #[error("option `{0}` must be {1}")]
    Option(String, &'static str),
}

pub(super) fn set_cookie<'a>(
    name: &str,
    value: &str,
    options: impl Iterator<Item = (&'a str, &'a Json)>,
) -> Result<String, CookieError> {
    // A header's name is a token too.
    HeaderName::try_from(name).map_err(|_| CookieError::Name(quote(name)))?;
    if let Some(bad) = value.chars().find(|c| !c.is_ascii_graphic() || ";,\\\"".contains(*c)) {
        return Err(CookieError::Value(bad));
    }
    let mut line = format!("{name}={value}");
    for (option, setting) in options {
        line += &attribute(option, setting)?;
    }
    Ok(line)
}

fn attribute(option: &str, setting: &Json) -> Result<String, CookieError> {
    let flag = |text: &str| {
        let is_set = setting.as_bool().or(setting.as_int().map(|int| int != 0));
        (
            is_set.map(|is_set| if is_set { text.to_owned() } else { String::new() }),
            "a bool or an int",
        )
    };
    let (text, wanted) = match option {
        "http_only" => flag("; HttpOnly"),
        "secure" => flag("; Secure"),
        "max_age" => (setting.as_int().map(|seconds| format!("; Max-Age={seconds}")), "an int"),
        "path" => {
            let is_path = |path: &&str| {
                path.starts_with('/') && path.chars().all(|c| c.is_ascii_graphic() && c != ';')
            };
            (
                setting.as_str().filter(is_path).map(|path| format!("; Path={path}")),
                "a path from `/`, with no `;`, space or non-ASCII",
            )
        }
        "same_site" => {
            let given = setting.as_str().unwrap_or_default();
            let rule =
                ["Strict", "Lax", "None"].into_iter().find(|rule| rule.eq_ignore_ascii_case(given));
            (rule.map(|rule| format!("; SameSite={rule}")), "\"Strict\", \"Lax\" or \"None\"")
        }
        _ => return Err(CookieError::UnknownOption(quote(option))),
    };
    text.ok_or_else(|| CookieError::Option(option.to_owned(), wanted))
}
