//! The syntax tree. Its strings are slices of the source, so each one also serves as a span.

use std::borrow::Cow;

use super::SyntaxError;
use crate::isa::Register;
use crate::web::route::Method;

/// A value, and the piece of source that an error about it should point at.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Spanned<'a, T> {
    pub value: T,
    pub span: &'a str,
}

/// A label, a mnemonic or a native, exactly as written.
pub(crate) type Name<'a> = Spanned<'a, &'a str>;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Line<'a> {
    /// Counted from 1.
    pub number: u32,
    /// Kept even if the rest is wrong, so that one mistake gives one error.
    pub label: Option<Name<'a>>,
    pub item: Option<Result<Item<'a>, Spanned<'a, SyntaxError>>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Item<'a> {
    Instruction(Instruction<'a>),
    Section(Spanned<'a, Section>),
    Use(Spanned<'a, Cow<'a, str>>),
    Data(Spanned<'a, Literal<'a>>),
    Reserve(Spanned<'a, i64>),
    Route(Route<'a>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Instruction<'a> {
    pub mnemonic: Name<'a>,
    pub arguments: Vec<Spanned<'a, Argument<'a>>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Argument<'a> {
    /// A register in lower case. One in upper case could also be a label, and is parsed as a
    /// `Name`.
    Register(Register),
    /// `[r3]`
    Cell(Register),
    Literal(Literal<'a>),
    /// A label, a local, a native or an upper-case register. The resolver tells which.
    Name(&'a str),
}

impl<'a> Argument<'a> {
    pub fn text(text: &'a str) -> Argument<'a> {
        Argument::Literal(Literal::Text(text.into()))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Literal<'a> {
    Int(i64),
    Float(f64),
    Text(Cow<'a, str>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Section {
    Text,
    Data,
    Bss,
    Route,
}

impl Section {
    pub const ALL: [Section; 4] = [Section::Text, Section::Data, Section::Bss, Section::Route];

    pub fn name(self) -> &'static str {
        match self {
            Section::Text => ".text",
            Section::Data => ".data",
            Section::Bss => ".bss",
            Section::Route => ".route",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Route<'a> {
    /// Whether it starts with the word `route`, which lets it stand in `.text`.
    pub has_keyword: bool,
    pub method: Spanned<'a, Method>,
    pub path: Spanned<'a, Cow<'a, str>>,
    pub handler: Name<'a>,
}
