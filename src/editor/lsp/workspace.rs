//! The open documents, and the files on disk around them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::document::{Document, path_of, uri_of};
use crate::compile::{CompileError, Unsaved};
use crate::isa::signature::Signatures;
use crate::project::Target;
use crate::syntax::page::{ENDINGS, is_page};
use crate::syntax::statements::Statement;

pub(super) struct Workspace {
    /// By URI.
    pub documents: BTreeMap<String, Document>,
    pub signatures: Signatures,
}

/// The place that a request is about.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'w> {
    pub workspace: &'w Workspace,
    pub document: &'w Document,
    pub offset: usize,
}

impl<'w> Cursor<'w> {
    /// Whether the cursor is inside a piece of the text, or at either end of the piece.
    pub fn touches(self, piece: &str) -> bool {
        let span = self.document.span_of(piece);
        (span.start..=span.end).contains(&self.offset)
    }

    pub fn statement(self) -> Option<Statement<'w>> {
        self.document.statements().find(|statement| self.touches(statement.whole))
    }

    /// The index of the operand that the cursor is in.
    pub fn operand(self, statement: &Statement<'_>) -> usize {
        statement
            .tokens
            .iter()
            .filter(|it| **it == "," && self.document.span_of(it).end <= self.offset)
            .count()
    }
}

impl Workspace {
    pub fn new(signatures: Signatures) -> Workspace {
        Workspace { documents: BTreeMap::new(), signatures }
    }

    pub fn document(&self, params: &Value) -> Option<&Document> {
        self.documents.get(params["textDocument"]["uri"].as_str()?)
    }

    pub fn open(&mut self, params: &Value) -> Option<()> {
        let item = &params["textDocument"];
        let uri = item["uri"].as_str()?;
        let path = path_of(uri).unwrap_or_else(|| {
            let is_its = |ending: &&&str| {
                uri.ends_with(**ending) || item["languageId"] == ending[1..].replace('.', "-")
            };
            let name = blake3::hash(uri.as_bytes()).to_hex();
            format!("/untitled-{name}/untitled{}", ENDINGS.iter().find(is_its).unwrap_or(&".fl"))
                .into()
        });
        let mut document = Document::new(uri.into(), path, item["text"].as_str()?);
        document.version = item["version"].as_i64();
        self.documents.insert(uri.into(), document);
        Some(())
    }

    pub fn change(&mut self, params: &Value) -> Option<()> {
        let document = self.documents.get_mut(params["textDocument"]["uri"].as_str()?)?;
        for change in params["contentChanges"].as_array()? {
            document.apply(change);
        }
        document.version = params["textDocument"]["version"].as_i64();
        Some(())
    }

    pub fn close(&mut self, params: &Value) -> Option<Document> {
        self.documents.remove(params["textDocument"]["uri"].as_str()?)
    }

    /// The open documents that are code. An editor may also send the manifest or a migration.
    pub fn code(&self) -> impl Iterator<Item = &Document> {
        let is_other = |name: &str| [".toml", ".sql"].iter().any(|ending| name.ends_with(ending));
        self.documents.values().filter(move |it| is_page(it.name()) || !is_other(it.name()))
    }

    /// The project around a file. Without one, the largest open program that the file is part of.
    pub fn target(&self, file: &Path) -> Result<Target, CompileError> {
        self.target_with(file, None)
    }

    /// As [`Workspace::target`], with `text` in place of the file's contents if it is given.
    pub fn target_with(&self, file: &Path, text: Option<&str>) -> Result<Target, CompileError> {
        let texts = self.documents.values().map(|it| (it.path.clone(), it.text.clone()));
        let unsaved: Unsaved =
            texts.chain(text.map(|text| (file.to_owned(), text.into()))).collect();
        let mut target = Target::in_editor(file, unsaved.clone())?;
        if !target.is_project {
            let above = self
                .code()
                .filter(|it| it.path.parent().is_some_and(|folder| file.starts_with(folder)));
            let programs = above.filter_map(|it| Target::in_editor(&it.path, unsaved.clone()).ok());
            let sized = programs
                .map(|program| (program.files(), program))
                .filter(|(files, _)| files.iter().any(|it| it == file));
            target =
                sized.max_by_key(|(files, _)| files.len()).map_or(target, |(_, program)| program);
        }
        target.plan.signatures = Some(self.signatures.clone());
        Ok(target)
    }

    /// A file's text from the editor if it is open, and otherwise from disk.
    pub fn file(&self, target: &Target, name: &str) -> Document {
        let path: PathBuf = target.root().join(name);
        self.documents.values().find(|it| it.path == path).cloned().unwrap_or_else(|| {
            Document::new(
                uri_of(&path),
                path,
                target.source(name).as_ref().map_or("", |it| &it.text),
            )
        })
    }
}
