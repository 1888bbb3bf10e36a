//! `ui.*`: each native takes the HTML so far, and returns it with one more control.

mod arguments;
mod forms;
mod site;

use std::sync::Arc;

use arguments::OwnUrl;
pub(crate) use site::{Placement, Site};

use crate::image::PageHead;
use crate::isa::signature::Effect::{Impure, Updates};
use crate::value::Str;
use crate::value::types::{ANY, NONE, STR, Types};
use crate::vm::{Call, NativeError, Natives};
use crate::web::controls::{CONTROLS, Control, OWN_URL};
use crate::web::html;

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
                move |call: &mut Call| match control.name {
                    "select" => forms::end_select(call, html),
                    _ => call.append(html),
                },
            );
        }
    }
    natives.define(
        OWN_URL,
        Impure.of(&[STR], NONE, "Lets the next control show this URL, whatever its scheme."),
        |call: &mut Call, url: &Str| call.set_memo(OwnUrl(Some(url.clone()))),
    );
}

fn render(call: &mut Call<'_>, control: &Control) -> Result<(), NativeError> {
    let mut piece = String::with_capacity(2 * control.html.len());
    let mut rest = control.html;
    while let Some(at) = memchr::memchr3(b'{', b'[', b']', rest.as_bytes()) {
        piece.push_str(&rest[..at]);
        let index = |digit: &u8| usize::from(digit - b'0');
        let mut length = "{0}".len();
        match &rest.as_bytes()[at..] {
            [b'{', b'@', ..] => write_assets(call, &mut piece),
            [b'{', b'l', ..] => write_language(call, &mut piece),
            [b'{', b'n', ..] => {
                piece.extend(arguments::is_number(call).then_some(r#" class="number""#))
            }
            [b'{', digit, ..] => arguments::write(call, control, index(digit), &mut piece)?,
            [b'[', digit, ..] if arguments::is_given(call, control, index(digit))? => {}
            [b'[', group @ ..] => length = memchr::memchr(b']', group).map_or(1, |end| end + 2),
            _ => length = 1,
        }
        rest = &rest[at + length..];
    }
    piece.push_str(rest);
    match (control.name, control.end) {
        ("file", _) => return forms::append_upload(call, &piece),
        ("dialog_prompt", _) => return forms::append_outside(call, &piece),
        ("footer", Some((_, end))) if call.values().len() > 1 => piece.push_str(end),
        _ => {}
    }
    call.append(&piece)
}

fn write_language(call: &mut Call<'_>, out: &mut String) {
    if let Some(head) = call.find_state::<Arc<PageHead>>().filter(|head| !head.lang.is_empty()) {
        out.push_str(" lang=\"");
        html::escape(&head.lang, |run| out.push_str(run));
        out.push('"');
    }
}

fn write_assets(call: &mut Call<'_>, out: &mut String) {
    let site = call.find_state::<Site>().cloned();
    let head = call.find_state::<Arc<PageHead>>();
    let link = |out: &mut String, relation: &str, url: &str| {
        out.extend([r#"<link rel=""#, relation, r#"" href=""#]);
        html::escape(&site.as_ref().map_or(url.into(), |site| site.relative(url)), |run| {
            out.push_str(run)
        });
        out.push_str("\">");
    };
    // Without an icon link, a browser would ask for `/favicon.ico`.
    link(
        out,
        "icon",
        head.as_ref().map(|it| it.icon.as_str()).filter(|it| !it.is_empty()).unwrap_or("data:,"),
    );
    match &site {
        None => {
            // Leave room for a small page too, since the rest of the page is often appended to this
            // piece.
            out.reserve(STYLE.len() + SCRIPT.len() + 1024);
            out.extend(["<style>", STYLE, "</style><script>", SCRIPT, "</script>"]);
        }
        Some(Site { root, .. }) => out.push_str(&format!(
            r#"<link rel="stylesheet" href="{root}flint.css"><script src="{root}flint.js"></script>"#
        )),
    }
    head.iter().flat_map(|head| &head.styles).for_each(|url| link(out, "stylesheet", url));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_uses_each_parameter_and_no_other() {
        for control in CONTROLS {
            let marks = control.html.split(['{', '[']).skip(1);
            let digits = marks.filter_map(|rest| rest[..1].parse().ok());
            // A browser lets no page fill in a file.
            let mut used: Vec<usize> =
                digits.chain((control.name == "file").then_some(2)).collect();
            used.sort_unstable();
            used.dedup();
            assert!(used.iter().copied().eq(0..control.parameters.len()), "{}", control.name);
            assert!(used.len() <= 5, "a page has five scratch registers");
        }
    }
}
