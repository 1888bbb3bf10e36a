//! Definitions, references and renaming, across `use`.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};

use hashbrown::{HashMap, HashSet};
use serde_json::{Value, json};

use super::document::Document;
use super::names::{Role, Word, words};
use super::refusal::Refusal;
use super::workspace::Cursor;
use crate::diagnostic::quote;
use crate::isa::{JsonLiteral, Register};
use crate::project::code_below;
use crate::syntax::uses;

/// The cursor's file, which is the first, and all others that may share a module with it.
pub(super) struct Files {
    pub documents: Vec<Document>,
    /// For each, the files that it uses, by the paths as they are written.
    used: Vec<Vec<(String, usize)>>,
    /// For each, the files that use it.
    users: Vec<Vec<usize>>,
}

/// Which files of a project to read, besides the open ones.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reach {
    Modules,
    /// The modules, and also tests and scripts anywhere in the project.
    All,
}

/// The transitive closure of `related` from some files, in breadth-first order.
fn closure<I: Iterator<Item = usize>>(
    mut reached: Vec<usize>,
    related: impl Fn(usize) -> I,
) -> Vec<usize> {
    let mut seen = HashSet::new();
    reached.retain(|file| seen.insert(*file));
    let mut next = 0;
    while let Some(file) = reached.get(next).copied() {
        reached.extend(related(file).filter(|it| seen.insert(*it)));
        next += 1;
    }
    reached
}

impl Files {
    pub fn around(Cursor { workspace, document, .. }: Cursor<'_>, reach: Reach) -> Files {
        let Ok(mut target) = workspace.target(&document.path) else {
            return Files {
                documents: vec![document.clone()],
                used: vec![Vec::new()],
                users: vec![Vec::new()],
            };
        };
        let mut others = match (target.is_project, reach) {
            (true, Reach::All) => code_below(target.root()).unwrap_or_default(),
            (true, Reach::Modules) => Vec::new(),
            (false, _) => target.neighbours(),
        };
        others.extend(workspace.code().map(|it| it.path.clone()));
        let paths = [&document.path].into_iter().chain(&others);
        let mut names: Vec<String> =
            paths.filter_map(|it| target.name_of(it)).chain(target.plan.roots.clone()).collect();
        let mut indexes = HashMap::new();
        names.retain(|name| {
            let next = indexes.len();
            *indexes.entry(name.clone()).or_insert(next) == next
        });
        let mut files = Files { documents: Vec::new(), used: Vec::new(), users: Vec::new() };
        while let Some(name) = names.get(files.documents.len()) {
            let document = workspace.file(&target, name);
            let follow = |written: String| {
                let name = target.source(&written)?.path.clone();
                let index = *indexes.entry(name.clone()).or_insert(names.len());
                names.extend((index == names.len()).then_some(name));
                Some((written, index))
            };
            files.used.push(
                uses(document.name(), &document.text).into_iter().filter_map(follow).collect(),
            );
            files.documents.push(document);
        }
        files.users = vec![Vec::new(); files.documents.len()];
        for (user, used) in files.used.iter().enumerate() {
            used.iter().for_each(|(_, file)| files.users[*file].push(user));
        }
        files
    }

    /// The files whose global labels `file` can see: those that it uses, and then the rest of each
    /// module that it is part of.
    pub fn visible_from(&self, file: usize) -> Vec<usize> {
        let used = |file: usize| self.used[file].iter().map(|(_, other)| *other);
        let users = closure(vec![file], |file| self.users[file].iter().copied());
        closure([closure(vec![file], used), users].concat(), used)
    }
}

/// What a name stands for: its file, the global label that it is local to, and its own text.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Symbol<'a> {
    file: usize,
    scope: Option<&'a str>,
    name: &'a str,
}

/// One occurrence of a symbol's name. `outer.inner` holds two: `outer` and `.inner`.
struct Mention<'a> {
    file: usize,
    text: &'a str,
    is_definition: bool,
}

pub(super) struct Index<'a> {
    files: &'a Files,
    pub words: Vec<Vec<Word<'a>>>,
    /// The files that define each global label.
    owners: HashMap<&'a str, Vec<usize>>,
    visible: Vec<OnceCell<Vec<usize>>>,
}

impl<'a> Index<'a> {
    pub fn new(files: &'a Files) -> Index<'a> {
        let words: Vec<_> = files.documents.iter().map(words).collect();
        let mut owners: HashMap<&str, Vec<usize>> = HashMap::new();
        for (file, words) in words.iter().enumerate() {
            for word in words
                .iter()
                .filter(|it| it.is_definition && matches!(it.role, Role::Label | Role::Cell))
            {
                owners.entry(word.text).or_default().push(file);
            }
        }
        Index { files, visible: vec![OnceCell::new(); words.len()], words, owners }
    }

    fn visible_from(&self, file: usize) -> &[usize] {
        self.visible[file].get_or_init(|| self.files.visible_from(file))
    }

    fn global(&self, name: &'a str, from: usize) -> Option<Symbol<'a>> {
        let owners = self.owners.get(name)?;
        let search = || self.visible_from(from).iter().copied().find(|file| owners.contains(file));
        let file = owners.contains(&from).then_some(from).or_else(search)?;
        Some(Symbol { file, scope: None, name })
    }

    /// The symbols that a word names, each with its part of the word.
    fn resolve(&self, word: Word<'a>, file: usize) -> Vec<(Symbol<'a>, &'a str)> {
        let local = |file, scope, name| (Symbol { file, scope: Some(scope), name }, name);
        let qualified = |(at, _): (usize, &str)| {
            let (outer, inner) = word.text.split_at(at);
            self.global(outer, file)
                .map(|symbol| vec![(symbol, outer), local(symbol.file, outer, inner)])
        };
        match word.role {
            Role::Local | Role::LocalLabel => vec![local(file, word.scope, word.text)],
            Role::Label | Role::Cell => {
                (self.global(word.text, file).map(|it| vec![(it, word.text)]))
                    .or_else(|| word.text.rmatch_indices('.').find_map(qualified))
                    .unwrap_or_default()
            }
            _ => Vec::new(),
        }
    }

    fn at(&self, cursor: Cursor<'_>) -> Option<(Symbol<'a>, &'a str)> {
        let cursor = Cursor { document: &self.files.documents[0], ..cursor };
        let parts = self.resolve(*self.words[0].iter().find(|word| cursor.touches(word.text))?, 0);
        parts.into_iter().rfind(|(_, part)| cursor.touches(part))
    }

    fn mentions(&self, symbol: Symbol<'a>) -> Vec<Mention<'a>> {
        let mut mentions = Vec::new();
        for (file, words) in self.words.iter().enumerate() {
            for word in words.iter().filter(|word| word.text.contains(symbol.name)) {
                let parts =
                    self.resolve(*word, file).into_iter().filter(|(other, _)| *other == symbol);
                mentions.extend(parts.map(|(_, text)| Mention {
                    file,
                    text,
                    is_definition: word.is_definition,
                }));
            }
        }
        mentions
    }

    /// The file and the text of the definition of what is under the cursor.
    pub fn definition(&self, cursor: Cursor<'_>) -> Option<(&'a Document, &'a str)> {
        let mention = self.mentions(self.at(cursor)?.0).into_iter().find(|it| it.is_definition)?;
        Some((&self.files.documents[mention.file], mention.text))
    }

    fn location(&self, mention: &Mention<'_>) -> Value {
        let document = &self.files.documents[mention.file];
        document.location(document.span_of(mention.text))
    }
}

pub(super) fn definition(cursor: Cursor<'_>) -> Option<Value> {
    let files = Files::around(cursor, Reach::Modules);
    if let Some(path) =
        words(cursor.document).iter().find(|it| it.role == Role::Path && cursor.touches(it.text))
    {
        let written = uses("", &format!("use {}", path.text)).pop()?;
        let (_, file) = files.used[0].iter().find(|(other, _)| *other == written)?;
        return Some(json!([files.documents[*file].location(0..0)]));
    }
    let (document, text) = Index::new(&files).definition(cursor)?;
    Some(json!([document.location(document.span_of(text))]))
}

pub(super) fn references(cursor: Cursor<'_>, with_definition: bool) -> Option<Value> {
    let files = Files::around(cursor, Reach::All);
    let index = Index::new(&files);
    let mentions = index.mentions(index.at(cursor)?.0);
    Some(
        mentions
            .iter()
            .filter(|it| with_definition || !it.is_definition)
            .map(|it| index.location(it))
            .collect(),
    )
}

pub(super) fn renamable(cursor: Cursor<'_>) -> Option<Value> {
    let files = Files::around(cursor, Reach::Modules);
    let (_, text) = Index::new(&files).at(cursor)?;
    Some(files.documents[0].range(files.documents[0].span_of(text)))
}

pub(super) fn rename(cursor: Cursor<'_>, wanted: &str) -> Result<Value, Refusal> {
    let files = Files::around(cursor, Reach::All);
    let index = Index::new(&files);
    let refuse =
        |why: &str| Refusal::Rename(format!("cannot rename to `{}`: {why}", quote(wanted)));
    let (symbol, _) = index
        .at(cursor)
        .ok_or_else(|| refuse("here is no label or local that a source file defines"))?;
    let dot = if symbol.name.starts_with('.') && !wanted.starts_with('.') { "." } else { "" };
    let name = format!("{dot}{wanted}");
    let is_of_its_kind = match symbol.scope {
        Some(_) if !symbol.name.starts_with('.') => !name.contains('.'),
        _ => name.starts_with('.') == symbol.name.starts_with('.'),
    };
    let is_reserved =
        Register::from_name(&name).is_some() || JsonLiteral::from_name(&name).is_some();
    if !crate::syntax::name::is_valid(&name) || !is_of_its_kind || is_reserved {
        return Err(refuse("that is no name for it"));
    }
    let mentions = index.mentions(symbol);
    let touched: BTreeSet<usize> = mentions.iter().map(|it| it.file).collect();
    let neighbours: BTreeSet<usize> =
        touched.iter().flat_map(|file| index.visible_from(*file).iter().copied()).collect();
    // A local hides a label with the same name, so a local and a label can clash too.
    let clashes = |(file, word): (usize, &Word<'_>)| match (symbol.scope, word.role) {
        _ if word.text != name || name == symbol.name => false,
        (Some(scope), Role::Local | Role::LocalLabel | Role::Label) => {
            file == symbol.file && word.scope == scope
        }
        (None, Role::Label | Role::Cell) => word.is_definition,
        (None, Role::Local) => {
            index.words[file].iter().any(|it| it.text == symbol.name && it.scope == word.scope)
        }
        (None, Role::Text) => touched.contains(&file),
        _ => false,
    };
    if neighbours
        .into_iter()
        .flat_map(|file| index.words[file].iter().map(move |word| (file, word)))
        .any(clashes)
    {
        return Err(refuse("that name is in use"));
    }
    if symbol.scope.is_none() {
        // A library may call a label that each module using it defines for itself. Renaming one of
        // those definitions would break the other modules.
        let owners = &index.owners[symbol.name];
        let is_ambiguous = |file: &usize| {
            !owners.contains(file)
                && index.visible_from(*file).iter().filter(|it| owners.contains(it)).count() > 1
        };
        let names_it = |file: &usize| {
            index.words[*file].iter().any(|it| it.role == Role::Label && it.text == symbol.name)
        };
        if index.visible_from(symbol.file).iter().any(|file| names_it(file) && is_ambiguous(file)) {
            return Err(refuse("several modules define this label for one library"));
        }
        if name.match_indices('.').any(|(at, _)| index.owners.contains_key(&name[..at])) {
            return Err(refuse("that would be a local label of another"));
        }
    }
    let mut changes: BTreeMap<&str, Vec<Value>> = BTreeMap::new();
    for Mention { file, text, .. } in mentions {
        let document = &files.documents[file];
        changes
            .entry(&document.uri)
            .or_default()
            .push(document.edit(document.span_of(text), &name));
    }
    Ok(json!({"changes": changes}))
}
