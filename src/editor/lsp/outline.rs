//! A file's routes and labels, as a tree.

use std::ops::Range;

use serde_json::{Value, json};

use super::document::Document;
use super::names::{Role, Word, words};
use crate::syntax::statements::{Context, Statement};
use crate::web::route::Method;

/// The protocol's `SymbolKind`.
#[derive(Clone, Copy)]
enum Icon {
    Method = 6,
    Function = 12,
    Variable = 13,
    Constant = 14,
    Key = 20,
}

fn symbol(document: &Document, name: &str, icon: Icon, whole: Range<usize>, own: &str) -> Value {
    json!({"name": name, "kind": icon as u8, "range": document.range(whole), "selectionRange": document.range(document.span_of(own))})
}

fn route(document: &Document, statement: &Statement<'_>) -> Option<Value> {
    let named =
        if statement.takes_method() { statement.tokens.first().copied() } else { statement.head };
    let method =
        named.and_then(Method::from_name).or(statement.is("@page").then_some(Method::Get))?;
    let path = statement
        .tokens
        .iter()
        .find(|token| token.starts_with('"'))
        .filter(|_| statement.context != Context::Render)?;
    let name = format!("{method} {}", path.trim_matches('"'));
    let mut symbol =
        symbol(document, &name, Icon::Method, document.span_of(statement.item()), path);
    symbol["detail"] =
        json!(statement.tokens.iter().skip_while(|token| **token != "->").nth(1).unwrap_or(&""));
    Some(symbol)
}

pub(super) fn symbols(document: &Document) -> Vec<Value> {
    let mut symbols: Vec<Value> =
        document.statements().filter_map(|it| route(document, &it)).collect();
    let leaf = |word: &Word<'_>, icon| {
        symbol(document, word.text, icon, document.span_of(word.text), word.text)
    };
    let words = words(document);
    let is_global =
        |word: &Word<'_>| word.is_definition && matches!(word.role, Role::Label | Role::Cell);
    for part in words.chunk_by(|_, next| !is_global(next)) {
        let inner =
            part.iter().filter(|word| word.is_definition).filter_map(|word| match word.role {
                Role::LocalLabel => Some(leaf(word, Icon::Key)),
                Role::Local => Some(leaf(word, Icon::Variable)),
                _ => None,
            });
        match (&part[0], part.iter().rfind(|word| word.role != Role::Comment)) {
            (first, Some(last)) if is_global(first) && first.role == Role::Label => {
                let whole = document.span_of(first.text).start..document.span_of(last.text).end;
                let mut function = symbol(document, first.text, Icon::Function, whole, first.text);
                function["children"] = inner.collect();
                symbols.push(function);
            }
            (first, _) => symbols.extend(
                is_global(first).then(|| leaf(first, Icon::Constant)).into_iter().chain(inner),
            ),
        }
    }
    symbols.sort_by_key(|symbol| symbol["range"]["start"]["line"].as_u64());
    symbols
}
