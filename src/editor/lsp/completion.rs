//! The words that may stand at the cursor.

use serde_json::{Value, json};

use super::help::{instruction_forms, native_usage};
use super::names::{Role, native_position};
use super::navigation::{Files, Index, Reach};
use super::workspace::Cursor;
use crate::isa::{JsonLiteral, Op, Register};
use crate::syntax::ast::Section;
use crate::syntax::page::{Kind, is_page};
use crate::syntax::statements::{Context, KEYWORDS, Statement};
use crate::web::controls::CONTROLS;
use crate::web::route::Method;

/// The protocol's `CompletionItemKind`.
#[derive(Clone, Copy)]
enum Icon {
    Function = 3,
    Variable = 6,
    Class = 7,
    Keyword = 14,
    Constant = 21,
}

struct Item {
    label: String,
    icon: Icon,
    detail: String,
    documentation: String,
}

fn item(label: impl ToString, icon: Icon) -> Item {
    Item { label: label.to_string(), icon, detail: String::new(), documentation: String::new() }
}

pub(super) fn complete(cursor: Cursor<'_>) -> Option<Value> {
    let (statement, document) = (cursor.statement()?, cursor.document);
    let is_inside =
        |piece: &str| cursor.touches(piece) && cursor.offset > document.span_of(piece).start;
    let is_in_comment =
        statement.comment.is_some_and(|it| cursor.offset > document.span_of(it).start);
    if is_in_comment
        || statement.tokens.iter().any(|token| token.starts_with('"') && is_inside(token))
    {
        return None;
    }
    let before = &document.text[..cursor.offset];
    let start = before.trim_end_matches(|c| crate::syntax::name::continues(c) || c == '@').len();
    let is_head = statement.context != Context::Shown
        && statement.head.is_none_or(|it| start <= document.span_of(it).start);
    let mut items =
        if is_head { heads(&statement, document.name()) } else { operands(cursor, &statement) };
    items.sort_by(|one, other| one.label.cmp(&other.label));
    items.dedup_by(|one, other| one.label == other.label);
    let range = document.range(start..cursor.offset);
    let entry = |Item { label, icon, detail, documentation }| json!({"textEdit": {"range": range, "newText": label}, "label": label, "kind": icon as u8, "detail": detail, "documentation": documentation});
    Some(items.into_iter().map(entry).collect())
}

fn methods() -> impl Iterator<Item = Item> {
    Method::with_hooks().map(|it| item(it.name(), Icon::Keyword))
}

fn heads(statement: &Statement<'_>, path: &str) -> Vec<Item> {
    let fits = |keyword: &&str| match *keyword {
        "end" => statement.context == Context::Render,
        "data" | "res" => statement.is_among_cells(),
        _ => !keyword.starts_with('@') || is_page(path),
    };
    let mut items: Vec<Item> =
        KEYWORDS.into_iter().filter(fits).map(|it| item(it, Icon::Keyword)).collect();
    if statement.context == Context::Section(Section::Route) {
        items.extend(methods());
    }
    if matches!(statement.context, Context::Section(Section::Text) | Context::Render) {
        items.extend(Op::spellings().filter_map(|(mnemonic, _)| {
            let (detail, documentation) = instruction_forms(mnemonic).next()?;
            Some(Item { detail: detail.into(), documentation, ..item(mnemonic, Icon::Keyword) })
        }));
    }
    if statement.context == Context::Render {
        let commands = CONTROLS
            .iter()
            .flat_map(|control| control.commands.iter().map(move |it| (control, it)));
        items.extend(commands.map(|(control, command)| Item {
            detail: control.usage(command),
            ..item(command, Icon::Class)
        }));
    }
    items
}

fn operands(cursor: Cursor<'_>, statement: &Statement<'_>) -> Vec<Item> {
    let position = cursor.operand(statement);
    if statement.is("section") {
        let render =
            (Kind::of(cursor.document.name()) == Some(Kind::Controls)).then_some(".render");
        return Section::ALL
            .map(Section::name)
            .into_iter()
            .chain(render)
            .map(|it| item(it, Icon::Keyword))
            .collect();
    }
    if statement.takes_method() && !statement.tokens.contains(&"->") {
        return methods().collect();
    }
    if native_position(statement) == Some(position) {
        let native = |(name, signature)| Item {
            detail: native_usage(name, signature).0,
            ..item(name, Icon::Function)
        };
        let natives = cursor.workspace.signatures.iter().map(|(name, it)| Item {
            documentation: it.summary.into(),
            ..native((name.as_str(), it))
        });
        return natives.collect();
    }
    let mut items: Vec<Item> =
        Register::ALL.into_iter().map(|it| item(it, Icon::Variable)).collect();
    items.extend(JsonLiteral::ALL.map(|it| item(it.name(), Icon::Constant)));
    let files = Files::around(cursor, Reach::Modules);
    let index = Index::new(&files);
    let own = &index.words[0];
    let scope = own
        .iter()
        .rfind(|word| files.documents[0].span_of(word.text).start <= cursor.offset)
        .map_or("", |it| it.scope);
    let takes_labels = native_position(statement).is_none();
    for file in files.visible_from(0) {
        let is_near = |scope_of_word| file == 0 && scope_of_word == scope;
        items.extend(index.words[file].iter().filter(|word| word.is_definition).filter_map(
            |word| match word.role {
                Role::Local if is_near(word.scope) => Some(item(word.text, Icon::Variable)),
                Role::LocalLabel if takes_labels && is_near(word.scope) => {
                    Some(item(word.text, Icon::Function))
                }
                Role::Label if takes_labels => Some(item(word.text, Icon::Function)),
                Role::Cell if takes_labels => Some(item(word.text, Icon::Constant)),
                _ => None,
            },
        ));
    }
    items
}
