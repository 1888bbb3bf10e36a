//! A module's one namespace of labels.

use super::pool::Interner;
use super::report::Place;
use crate::diagnostic::nearest;
use crate::image::LabelValue;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Symbol(u32);

/// The parent of all global names.
const ROOT: Symbol = Symbol(u32::MAX);

#[derive(Clone, Copy)]
pub(super) struct Definition {
    pub value: LabelValue,
    pub place: Place,
}

/// Names as a tree that branches at each dot.
///
/// `.done` under `main` is then the same node as `main.done`, and the time to look it up does not
/// depend on the length of `main`.
#[derive(Default)]
pub(super) struct Symbols {
    /// Each entry is a parent's number and then one part of a name.
    nodes: Interner,
    definitions: Vec<Option<Definition>>,
}

impl Symbols {
    /// The symbol for a name, or nothing if it is local and there is no global label above it.
    pub fn lookup(&mut self, name: &str, scope: Option<Symbol>) -> Option<Symbol> {
        let (parent, path) = match name.strip_prefix('.') {
            Some(local) => (scope?, local),
            None => (ROOT, name),
        };
        let symbol = path.as_bytes().split(|byte| *byte == b'.').fold(parent, |parent, part| {
            Symbol(self.nodes.intern(&[&parent.0.to_le_bytes(), part]))
        });
        self.definitions.resize(self.nodes.len() as usize, None);
        Some(symbol)
    }

    /// Fails with the earlier definition.
    pub fn define(&mut self, symbol: Symbol, definition: Definition) -> Result<(), Definition> {
        match &mut self.definitions[symbol.0 as usize] {
            Some(earlier) => Err(*earlier),
            vacant => {
                *vacant = Some(definition);
                Ok(())
            }
        }
    }

    pub fn value(&self, symbol: Symbol) -> Option<LabelValue> {
        self.definitions[symbol.0 as usize].map(|definition| definition.value)
    }

    /// For a "did you mean" hint: among the defined names with the same parent, the last part that
    /// is most like this symbol's.
    pub fn nearest(&self, symbol: Symbol) -> Option<&str> {
        let node = |index| {
            let (parent, part) = self.nodes.get(index).split_at(4);
            (parent, str::from_utf8(part).unwrap_or_default())
        };
        let (parent, part) = node(symbol.0);
        let defined = (0..self.nodes.len()).filter(|index| self.value(Symbol(*index)).is_some());
        nearest(part, defined.map(node).filter(|other| other.0 == parent).map(|other| other.1))
    }
}
