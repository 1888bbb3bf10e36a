//! Checks that the TextMate grammars list the same words as our tables.

use std::collections::BTreeSet;

use crate::isa::Op;
use crate::web::controls::CONTROLS;
use crate::web::route::Method;

const SOURCE: &str = include_str!("../../editors/vscode/syntaxes/flint.json");
const PAGE: &str = include_str!("../../editors/vscode/syntaxes/flint-ui.json");

/// The longest list of alternatives in a rule's pattern.
fn words(grammar: &str, rule: &str) -> BTreeSet<String> {
    let grammar: serde_json::Value = serde_json::from_str(grammar).unwrap();
    let rule = &grammar["repository"][rule];
    let pattern = rule["match"].as_str().or(rule["begin"].as_str()).unwrap();
    let list = pattern.split(['(', ')']).max_by_key(|group| group.matches('|').count()).unwrap();
    list.split('|').map(|word| word.replace('\\', "")).collect()
}

#[test]
fn the_grammars_know_the_words_that_the_compiler_knows() {
    let mnemonics = Op::spellings().map(|(mnemonic, _)| mnemonic.into());
    assert_eq!(words(SOURCE, "instruction"), mnemonics.collect());
    let methods = Method::with_hooks();
    assert_eq!(words(SOURCE, "method"), methods.map(|it| it.name().into()).collect());
    let commands = CONTROLS.iter().flat_map(|control| control.commands).chain([&"end"]);
    assert_eq!(words(PAGE, "command"), commands.map(|it| it.to_string()).collect());
}
