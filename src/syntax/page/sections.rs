//! `*.flint.ui`: its sections, and the order in which their code is laid out.
//!
//! A helper is a global label that the page calls. The order is `.text` up to its first helper,
//! then `.render`, then the rest of `.text`. The first two thus share their local labels and their
//! frame.

use std::cell::OnceCell;

use hashbrown::HashSet;
use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::tag_no_case;
use nom::character::complete::space1;
use nom::sequence::preceded;

use super::code::{At, Code, ENTRY};
use super::commands::{self, Renderer};
use super::directive;
use crate::syntax::ast::{Argument, Item, Line, Section};
use crate::syntax::line::{self, finish, last, word};
use crate::syntax::lines::lines;
use crate::syntax::token::{Parsed, hyphenated_name, name, space, spanned};

/// Where `.render` starts, under whichever global label is above it.
const RENDER: &str = ".__render";

/// The lines of each section, in order.
#[derive(Default)]
struct Sections<'a> {
    /// The declarations in `.data` and `.bss`, along with the `section` lines.
    cells: Vec<Line<'a>>,
    text: Vec<Line<'a>>,
    render: Vec<At<'a>>,
}

pub(super) fn parse<'a>(text: &'a str, code: &mut Code<'a>, made_name: &'a OnceCell<String>) {
    let Sections { cells, text: mut main, render } = sort(text, code);
    let rendered = render.iter().map(|at| line::parse(at.span, at.line));
    let helpers: HashSet<&str> =
        main.iter().filter_map(called).chain(rendered.filter_map(|line| called(&line))).collect();
    let is_helper = |line: &Line<'a>| global_label(line).map(|name| helpers.contains(name));
    let first_helper = main.iter().position(|line| is_helper(line) == Some(true));
    let rest = main.split_off(first_helper.unwrap_or(main.len()));
    let scope = main.iter().rev().find_map(global_label).unwrap_or(ENTRY);
    let render_label = Argument::Name(made_name.get_or_init(|| format!("{scope}{RENDER}")));

    main.into_iter().for_each(|line| code.push(line));
    code.label(code.start(), RENDER);
    let cell_names = cells.iter().filter_map(|line| Some(line.label.as_ref()?.value)).collect();
    let mut renderer = Renderer::new(code, cell_names);
    render.into_iter().for_each(|at| renderer.line(at));
    renderer.finish();
    code.send();

    // Main code that follows a helper must go on to `.render`, so it gets a jump where it ends. One
    // helper may still fall through into the next, as in any file.
    let mut in_helper = true;
    for line in rest {
        let starts_helper = is_helper(&line).unwrap_or(in_helper);
        if starts_helper && !in_helper {
            code.instruction(code.start(), "jmp", [render_label.clone()]);
        }
        in_helper = starts_helper;
        code.push(line);
    }
    code.instruction(code.start(), "jmp", [render_label]);
    cells.into_iter().for_each(|line| code.push(line));
}

fn sort<'a>(text: &'a str, code: &mut Code<'a>) -> Sections<'a> {
    let mut sections = Sections::default();
    // `None` is `.render`.
    let mut current = Some(Section::Text);
    for (span, number) in lines(text, 1) {
        let at = At { line: number, span };
        if line::end(span).is_ok() || directive::parse(span, number, code) {
            continue;
        }
        if render_heading(span).is_ok() {
            current = None;
            continue;
        }
        let parsed = line::parse(span, number);
        if let Some(Ok(Item::Section(section))) = &parsed.item {
            current = Some(section.value);
            sections.cells.push(parsed);
            continue;
        }
        match current {
            None => sections.render.push(at),
            Some(Section::Text) => sections.text.push(commands::refuse_in_text(at, parsed)),
            Some(Section::Data | Section::Bss) => sections.cells.push(cell(at).unwrap_or(parsed)),
            Some(Section::Route) => match finish(span, directive::route(span)) {
                Ok(route) => code.declare(At { span: route.0.span, ..at }, route),
                Err(mistake) => code.item(number, Err(mistake)),
            },
        }
    }
    sections
}

fn render_heading(input: &str) -> Parsed<'_, ()> {
    (space, tag_no_case("section"), space1, tag_no_case(".render"), line::end)
        .map(drop)
        .parse(input)
}

/// `name db literal` or `name res count`. A cell may also be declared as in any file.
fn cell(at: At<'_>) -> Option<Line<'_>> {
    let bare = |_| preceded(space, spanned(alt((hyphenated_name, name)))).parse(at.span);
    let named = line::label(at.span).or_else(bare);
    let (rest, name) = named.ok()?;
    let (rest, keyword) = preceded(space, word).parse(rest).ok()?;
    let item = match keyword.value.to_ascii_lowercase().as_str() {
        "db" | "data" => last(line::datum).map(Item::Data).parse(rest),
        "res" => last(line::cell_count).map(Item::Reserve).parse(rest),
        _ => return None,
    };
    Some(Line { number: at.line, label: Some(name), item: Some(finish(rest, item)) })
}

fn global_label<'a>(line: &Line<'a>) -> Option<&'a str> {
    line.label.as_ref().map(|label| label.value).filter(|name| !name.starts_with('.'))
}

fn called<'a>(line: &Line<'a>) -> Option<&'a str> {
    let Some(Ok(Item::Instruction(instruction))) = &line.item else { return None };
    match instruction.arguments.first()?.value {
        Argument::Name(name) if instruction.mnemonic.value.eq_ignore_ascii_case("call") => {
            Some(name)
        }
        _ => None,
    }
}
