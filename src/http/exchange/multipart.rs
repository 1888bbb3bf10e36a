//! `multipart/form-data`, as RFC 7578 and RFC 2046 describe it.

use std::ops::Range;

use memchr::memmem::{self, Finder};

use crate::web::route::percent_decode;

pub(super) struct Part<'a> {
    pub name: String,
    pub file_name: Option<String>,
    pub content: &'a [u8],
}

/// Each part that has a name and is closed by a delimiter. Text before the first delimiter and
/// after the last is ignored.
pub(super) fn parts<'a>(
    body: &'a [u8],
    boundary: &[u8],
) -> impl Iterator<Item = Part<'a>> + use<'a> {
    let finder = Finder::new(&[b"--", boundary].concat()).into_owned();
    let mut start = next_delimiter(body, 0, &finder).and_then(|(_, after)| after);
    let sections = std::iter::from_fn(move || {
        let from = start?;
        let (line, after) = next_delimiter(body, from, &finder)?;
        start = after;
        Some(body.get(from..line.start).unwrap_or_default())
    });
    sections.filter_map(read_part)
}

/// Finds the next delimiter. Gives its range, with the line break before it, and the start of the
/// following part, which is `None` after the closing delimiter.
fn next_delimiter(
    body: &[u8],
    from: usize,
    finder: &Finder<'_>,
) -> Option<(Range<usize>, Option<usize>)> {
    finder.find_iter(&body[from..]).find_map(|at| {
        let (before, end) = (&body[..from + at], from + at + finder.needle().len());
        let start = if before.is_empty() { 0 } else { before.strip_suffix(b"\r\n")?.len() };
        let is_last = body[end..].starts_with(b"--");
        let rest = &body[end + if is_last { 2 } else { 0 }..];
        let rest = &rest[rest.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count()..];
        match rest {
            [] | [b'\r' | b'\n', ..] if is_last => Some((start..end, None)),
            [b'\r', b'\n', next @ ..] => Some((start..end, Some(body.len() - next.len()))),
            _ => None,
        }
    })
}

fn read_part(section: &[u8]) -> Option<Part<'_>> {
    // An empty content may lack the blank line, and a part without headers starts with it.
    let (head, content) = match memmem::find(section, b"\r\n\r\n") {
        _ if section.starts_with(b"\r\n") => return None,
        Some(at) => (&section[..at], &section[at + 4..]),
        None => (section, &section[..0]),
    };
    let unfolded = String::from_utf8_lossy(head).replace("\r\n ", " ").replace("\r\n\t", " ");
    let disposition = unfolded.split("\r\n").find_map(|line| {
        let (name, value) = line.split_once(':')?;
        name.trim().eq_ignore_ascii_case("content-disposition").then_some(value)
    })?;
    let (mut name, mut file_name, mut extended) = (None, None, None);
    for (key, value) in split_parameters(disposition.as_bytes()).1 {
        let value = String::from_utf8_lossy(&value);
        // Browsers percent-encode just these three characters in a name.
        let plain = || value.replace("%22", "\"").replace("%0D", "\r").replace("%0A", "\n");
        match &*key.to_ascii_lowercase() {
            b"name" => name = name.or_else(|| Some(plain())),
            b"filename" => file_name = Some(plain()),
            b"filename*" => extended = extended_value(&value),
            _ => {}
        }
    }
    Some(Part {
        name: name?,
        file_name: extended.or(file_name).map(|it| without_folders(&it)),
        content,
    })
}

/// Such as `UTF-8''na%C3%AFve.txt`, of RFC 8187.
fn extended_value(value: &str) -> Option<String> {
    let [charset, _language, encoded] = value.splitn(3, '\'').collect::<Vec<_>>()[..] else {
        return None;
    };
    let bytes = percent_decode(encoded);
    Some(match charset.eq_ignore_ascii_case("iso-8859-1") {
        true => bytes.iter().copied().map(char::from).collect(),
        false => String::from_utf8_lossy(&bytes).into(),
    })
}

fn without_folders(path: &str) -> String {
    let name = path.rsplit(['/', '\\']).next().unwrap_or_default().replace(char::is_control, "");
    if matches!(&*name, "." | "..") { String::new() } else { name }
}

/// A header's value before its first `;`, and the name and the unquoted value of each parameter.
pub(super) fn split_parameters(value: &[u8]) -> (&[u8], impl Iterator<Item = (&[u8], Vec<u8>)>) {
    let until =
        |text: &mut &[u8], stops: &[u8]| text.iter().take_while(|it| !stops.contains(it)).count();
    let mut rest = value;
    let length = until(&mut rest, b";");
    let first = rest.split_off(..length).unwrap_or_default().trim_ascii();
    let parameters = std::iter::from_fn(move || {
        // The semicolon.
        rest.split_off_first()?;
        let length = until(&mut rest, b";=");
        let name = rest.split_off(..length)?.trim_ascii();
        rest = rest.strip_prefix(b"=").unwrap_or(rest).trim_ascii_start();
        let quoted = rest.starts_with(b"\"").then(|| unquote(&mut rest));
        let length = until(&mut rest, b";");
        let bare = rest.split_off(..length)?.trim_ascii();
        Some((name, quoted.unwrap_or_else(|| bare.to_vec())))
    });
    (first, parameters)
}

/// Reads a quoted string. Browsers escape nothing with a backslash, and some send Windows paths. So
/// a backslash escapes only another backslash, or a quote that does not end the parameter.
fn unquote(rest: &mut &[u8]) -> Vec<u8> {
    let (mut text, mut at) = (Vec::new(), 1);
    loop {
        let (byte, length) = match &rest[at..] {
            [] | [b'"', ..] => break,
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', b'"', after @ ..] if !matches!(after, [] | [b';', b' ', ..]) => (b'"', 2),
            [byte, ..] => (*byte, 1),
        };
        text.push(byte);
        at += length;
    }
    *rest = &rest[at..];
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(body: &str) -> Vec<String> {
        let show = |part: Part<'_>| {
            format!(
                "{}|{}|{}",
                part.name,
                part.file_name.unwrap_or_default(),
                part.content.escape_ascii()
            )
        };
        parts(body.replace('\n', "\r\n").as_bytes(), b"X").map(show).collect()
    }

    #[test]
    fn every_spelling_of_a_part_is_read() {
        for (header, part) in [
            ("Content-Disposition: form-data; name=a", "a||v"),
            ("content-disposition:FORM-DATA;\n\tNAME = \"a\" ;;", "a||v"),
            (
                "A: name=\"b\"\nContent-Disposition: form-data; filename=\"x; name=b\"; name=\"a\"",
                "a|x; name=b|v",
            ),
            (
                r#"Content-Disposition: form-data; name="a\"%22"; filename="C:\up\b.txt""#,
                "a\"\"|b.txt|v",
            ),
            (r#"Content-Disposition: form-data; name="a\"; filename="../..""#, "a\\||v"),
            (
                "Content-Disposition: form-data; name=a; filename*=UTF-8''%C3%A9; filename=e",
                "a|é|v",
            ),
        ] {
            assert_eq!(read(&format!("--X\n{header}\n\nv\n--X--")), [part]);
        }
    }

    #[test]
    fn only_a_whole_line_is_a_delimiter() {
        let head = "Content-Disposition: form-data; name=a\n";
        let body = format!(
            "first\n--X \t\n{head}\n--Xy\n--X--z\n--X\n{head}\n--X\n\nno name\n--X-- \n--X\n{head}"
        );
        assert_eq!(read(&body), ["a||--Xy\\r\\n--X--z", "a||"]);
        assert!(read(&format!("--X\n{head}\ncut short")).is_empty());
    }
}
