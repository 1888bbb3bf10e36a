//! `ui.*`: each native takes the HTML so far, and returns it with one more control.

mod url;

use std::borrow::Cow;

pub(crate) use url::Site;

use crate::controls::{CONTROLS, Control, Kind};
use crate::html;
use crate::signature::Effect::Updates;
use crate::value::types::{ANY, STR, Types};
use crate::value::{Allowance, Value, pieces};
use crate::vm::{Call, NativeError, Natives};

pub(crate) const STYLE: &str = include_str!("flint.css");
pub(crate) const SCRIPT: &str = include_str!("flint.js");

/// The HTML so far, and then as many values as a control takes.
const PARAMETERS: [Types; 6] = [STR, ANY, ANY, ANY, ANY, ANY];

pub(super) fn install(natives: &mut Natives) {
    for control in CONTROLS {
        let count = control.parameters.len();
        let signature = Updates.of(&PARAMETERS[..=count], STR, "The HTML with one more control.");
        let signature = signature.optional(count - control.required());
        natives.define_raw_update(control.native, signature, move |call| render(call, control));
        if let Some((native, html)) = control.end {
            natives.define_update(
                native,
                Updates.of(&[STR], STR, "The HTML with the end of a block."),
                move |call: &mut Call| call.append(html),
            );
        }
    }
}

fn render(call: &mut Call<'_>, control: &Control) -> Result<(), NativeError> {
    let mut piece = String::with_capacity(2 * control.html.len());
    let mut rest = control.html;
    while let Some(at) = memchr::memchr(b'{', rest.as_bytes()) {
        piece.push_str(&rest[..at]);
        match rest.as_bytes()[at + 1] {
            b'@' => write_assets(call, &mut piece),
            digit => write_argument(call, control, usize::from(digit - b'0'), &mut piece)?,
        }
        rest = &rest[at + "{0}".len()..];
    }
    piece.push_str(rest);
    match (control.name, control.end) {
        ("file", _) => return append_upload(call, &piece),
        ("footer", Some((_, end))) if call.values().len() > 1 => piece.push_str(end),
        _ => {}
    }
    call.append(&piece)
}

fn write_assets(call: &mut Call<'_>, out: &mut String) {
    match call.find_state::<Site>() {
        None => {
            // With room for a small page, since this piece often becomes the whole of it.
            out.reserve(STYLE.len() + SCRIPT.len() + 1024);
            out.extend(["<style>", STYLE, "</style><script>", SCRIPT, "</script>"]);
        }
        Some(Site { root, .. }) => out.push_str(&format!(
            r#"<link rel="stylesheet" href="{root}flint.css"><script src="{root}flint.js"></script>"#
        )),
    }
}

fn write_argument(
    call: &mut Call<'_>,
    control: &Control,
    index: usize,
    out: &mut String,
) -> Result<(), NativeError> {
    let Some(value) = call.values().nth(1 + index) else { return Ok(()) };
    let (displayed, mut digits) = (&mut None, itoa::Buffer::new());
    let text: &str = match value {
        Value::Str(text) => text,
        Value::Int(int) => digits.format(*int),
        _ => displayed.insert(call.display_text(value)?),
    };
    let text: Cow<'_, str> = match control.parameters[index].1 {
        Kind::Text | Kind::Optional | Kind::Cell => text.into(),
        Kind::Url if !url::is_harmless(text) => "#".into(),
        Kind::Source if !url::is_harmless(text) => "data:,".into(),
        Kind::Url | Kind::Source => {
            call.find_state::<Site>().map_or(text.into(), |site| site.relative(text))
        }
        Kind::Flag => if text == "1" { "true" } else { "false" }.into(),
        Kind::Choice(words) => {
            (*words.iter().find(|word| word.eq_ignore_ascii_case(text)).unwrap_or(&words[0])).into()
        }
    };
    pieces(&text).try_for_each(|piece| {
        let before = out.len();
        html::escape(piece, |escaped| out.push_str(escaped));
        call.charge(out.len() - before)?;
        call.work(piece.len())
    })
}

/// A browser sends a file only from a multipart form, and the form's tag is already written.
fn append_upload(call: &mut Call<'_>, input: &str) -> Result<(), NativeError> {
    const OPEN: &str = "<form ";
    const MULTIPART: &str = r#"enctype="multipart/form-data" "#;
    let page = call.subject().as_str().unwrap_or_default();
    let form = memchr::memmem::rfind(page.as_bytes(), OPEN.as_bytes()).map(|at| at + OPEN.len());
    let searched = page.len() - form.unwrap_or(0);
    let needs_it =
        |at: &usize| !page[*at..].starts_with(MULTIPART) && !page[*at..].contains("</form>");
    let form = form.filter(needs_it);
    call.spend(searched);
    call.charge(MULTIPART.len())?;
    call.append(input)?;
    if let (Some(at), Value::Str(page)) = (form, call.subject()) {
        page.insert(at, MULTIPART);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_uses_each_parameter_and_no_other() {
        for control in CONTROLS {
            let marks = control.html.split('{').skip(1).filter(|rest| !rest.starts_with("@}"));
            let mut used: Vec<usize> =
                marks.map(|rest| rest[..2].trim_end_matches('}').parse().unwrap()).collect();
            used.sort_unstable();
            used.dedup();
            assert!(used.iter().copied().eq(0..control.parameters.len()), "{}", control.name);
            assert!(used.len() <= 5, "a page has five scratch registers");
        }
    }
}
