//! Errors and warnings as you type, and their quick fixes.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::document::{Document, uri_of};
use super::workspace::Workspace;
use crate::compile::{CompileError, nearest_project};
use crate::diagnostic::{Diagnostic, Location, Severity};
use crate::project::Target;

/// What the client was last sent, by URI.
#[derive(Default)]
pub(super) struct Published(BTreeMap<String, Vec<Value>>);

impl Published {
    /// Checks every open document again, and returns the parameters of the notifications to send.
    pub fn update(&mut self, workspace: &Workspace) -> Vec<Value> {
        let mut fresh = Published::default();
        let (mut programs, mut covered) = (BTreeSet::new(), BTreeSet::<PathBuf>::new());
        for document in workspace.code() {
            fresh.0.entry(document.uri.clone()).or_default();
            if covered.contains(&document.path) {
                continue;
            }
            let mut target = match workspace.target(&document.path) {
                Ok(target) => target,
                Err(error) => {
                    fresh.add_to_project_of(document, workspace, &error);
                    continue;
                }
            };
            if programs.insert((target.root().to_owned(), target.plan.roots.clone())) {
                fresh.check(workspace, &target);
                covered.extend(target.looked_at().0);
            }
            // A test or a script is part of no module, so it is checked as a root of its own.
            if !covered.contains(&document.path) {
                target.plan.roots = Vec::from_iter(target.name_of(&document.path));
                fresh.check(workspace, &target);
                covered.extend(target.looked_at().0);
            }
        }
        let old = std::mem::replace(self, fresh);
        let cleared =
            old.0.keys().filter(|uri| !self.0.contains_key(*uri)).map(|uri| (uri, &[][..]));
        let is_news = |(uri, list): &(&String, &Vec<Value>)| {
            workspace.documents.contains_key(*uri) || old.0.get(*uri) != Some(list)
        };
        let notification = |(uri, list): (&String, &[Value])| {
            let mut params = json!({"uri": uri, "diagnostics": list});
            workspace
                .documents
                .get(uri)
                .and_then(|it| it.version)
                .inspect(|version| params["version"] = json!(version));
            params
        };
        self.0
            .iter()
            .filter(is_news)
            .map(|(uri, list)| (uri, &list[..]))
            .chain(cleared)
            .map(notification)
            .collect()
    }

    fn check(&mut self, workspace: &Workspace, target: &Target) {
        let outcome = target.check();
        let found = match &outcome {
            Ok(build) => [&build.warnings[..], &[]],
            Err(error) => [error.errors(), error.warnings()],
        };
        let mut files = BTreeMap::new();
        let mut file = |name: &str| {
            files.entry(name.to_owned()).or_insert_with(|| workspace.file(target, name)).clone()
        };
        found.into_iter().flatten().for_each(|diagnostic| self.add(diagnostic, &mut file));
    }

    /// For a project that cannot even be opened, as when its manifest is broken.
    fn add_to_project_of(
        &mut self,
        document: &Document,
        workspace: &Workspace,
        error: &CompileError,
    ) {
        let root = nearest_project(&document.path).unwrap_or(&document.path);
        let mut file = |name: &str| {
            let path = root.join(name);
            let on_disk = || {
                Document::new(
                    uri_of(&path),
                    path.clone(),
                    &std::fs::read_to_string(&path).unwrap_or_default(),
                )
            };
            workspace.documents.values().find(|it| it.path == path).cloned().unwrap_or_else(on_disk)
        };
        error.errors().iter().for_each(|diagnostic| self.add(diagnostic, &mut file));
    }

    fn add(&mut self, diagnostic: &Diagnostic, file: &mut dyn FnMut(&str) -> Document) {
        let Diagnostic { severity, message, location, hint, related, name, replacement } =
            diagnostic;
        let document = file(&location.file);
        let mut entry = json!({
            "range": document.range(span(&document, location)),
            "severity": if *severity == Severity::Error { 1 } else { 2 },
            "source": "flint",
            "message": hint.as_ref().map_or(message.clone(), |hint| format!("{message}\n{hint}")),
        });
        name.inspect(|name| entry["code"] = json!(name));
        replacement.as_ref().inspect(|text| entry["data"] = json!({"replacement": text}));
        if let Some(other) = related {
            let document = file(&other.file);
            entry["relatedInformation"] = json!([{"location": document.location(span(&document, other)), "message": "the other one"}]);
        }
        let list = self.0.entry(document.uri).or_default();
        if !list.contains(&entry) {
            list.push(entry);
        }
    }

    /// The quick fixes on the lines of a range.
    pub fn fixes(&self, document: &Document, range: &Value) -> Value {
        let line = |range: &Value, end: &str| range[end]["line"].as_u64();
        let fix = |diagnostic: &Value| {
            let (text, own) = (diagnostic["data"]["replacement"].as_str()?, &diagnostic["range"]);
            (line(range, "start")..=line(range, "end")).contains(&line(own, "start")).then(|| {
                let edit = json!({"changes": {&document.uri: [{"range": own, "newText": text}]}});
                json!({"title": format!("Write `{text}`"), "kind": "quickfix", "isPreferred": true, "diagnostics": [diagnostic], "edit": edit})
            })
        };
        self.0.get(&document.uri).into_iter().flatten().filter_map(fix).collect()
    }
}

fn span(document: &Document, location: &Location) -> Range<usize> {
    let line = document.line(location.line.unwrap_or(1).saturating_sub(1) as usize);
    let Some((column, excerpt)) = location.column.zip(location.excerpt.as_ref()) else {
        return line;
    };
    let mut starts = document.text[line.clone()]
        .char_indices()
        .map(|(at, _)| line.start + at)
        .skip(column as usize - 1)
        .peekable();
    let start = starts.peek().copied().unwrap_or(line.end);
    start..starts.nth(excerpt.text[excerpt.marked.clone()].chars().count()).unwrap_or(line.end)
}
