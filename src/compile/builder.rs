//! A module under construction. Source files and linked images both add to it.

use hashbrown::HashMap;

use super::pool::Interner;
use super::problem::Problem;
use super::report::{FileText, Place, Report};
use super::symbols::{Definition, Symbol, Symbols};
use crate::diagnostic::{nearest, quote};
use crate::image::LabelValue;
use crate::image::format::{Extent, File, FileId, FileInfo, Module, Route};
use crate::isa::signature::{Signature, Signatures};
use crate::isa::{
    Address, Argument, Arguments, MEMORY_CELLS, Op, Operand, RawWord, Register, Word,
};

/// The owned form of [`File`].
#[derive(Default)]
pub(super) struct FileParts {
    pub info: FileInfo,
    pub lines: Vec<u8>,
    /// Where each route is declared.
    pub route_places: Vec<Place>,
    label_names: Vec<u8>,
    label_values: Vec<[u8; 4]>,
}

/// A use of a label, to be filled in when all labels are known.
pub(super) struct Reference {
    pub symbol: Symbol,
    pub place: Place,
    pub user: Referrer,
}

#[derive(Clone, Copy)]
pub(super) enum Referrer {
    Instruction(Address),
    /// As `Instruction`, but a local has the same name. If there is no such label, the error says
    /// that a local cannot be a target.
    LabelNamedAsLocal(Address),
    /// A JSON literal where no label can stand. It is an error if a label has that name.
    JsonLiteral,
    /// A callee such as `R1` that was taken for a register and pushed. It is an error if a label
    /// has that name.
    PushedCallee,
    /// An instruction that names, say, `R1` or `null`. It becomes this form if there is such a
    /// label, and stays as it is otherwise.
    LabelIfDefined(Address, Op),
    /// The route with this index in the reference's file.
    Route(u32),
}

pub(super) struct Builder<'s> {
    pub code: Vec<RawWord>,
    pub files: Vec<FileParts>,
    pub symbols: Symbols,
    pub references: Vec<Reference>,
    pub report: Report,
    strings: Interner,
    constants: Interner,
    sites: Interner,
    natives: Interner,
    /// For each of `natives`, its signature, if it is known.
    known: Vec<Option<&'s Signature>>,
    signatures: Option<&'s Signatures>,
    cell_count: u32,
    /// Whether `TooManyCells` has been reported.
    out_of_cells: bool,
}

impl<'s> Builder<'s> {
    pub fn new(signatures: Option<&'s Signatures>) -> Builder<'s> {
        Builder {
            code: Vec::new(),
            files: Vec::new(),
            symbols: Symbols::default(),
            references: Vec::new(),
            report: Report::default(),
            strings: Interner::default(),
            constants: Interner::default(),
            sites: Interner::default(),
            natives: Interner::default(),
            known: Vec::new(),
            signatures,
            cell_count: 0,
            out_of_cells: false,
        }
    }

    pub fn next_address(&self) -> Address {
        Address(self.code.len() as u32)
    }

    pub fn next_cell(&self) -> u32 {
        self.cell_count
    }

    /// Starts a file and returns its index.
    pub fn begin_file(&mut self, id: FileId, hash: [u8; 32], shown: FileText) -> u32 {
        if !self.files.is_empty() {
            self.code.push(Word::new(Op::EndFile).to_raw());
        }
        let empty_at = |start| Extent { start, end: start };
        let (code, cells) = (empty_at(self.next_address().0), empty_at(self.cell_count));
        let info = FileInfo { id, hash, code, cells, ..FileInfo::default() };
        self.files.push(FileParts { info, ..FileParts::default() });
        self.report.files.push(shown);
        self.files.len() as u32 - 1
    }

    pub fn file(&mut self) -> &mut FileParts {
        self.files.last_mut().expect("a file is begun before anything is added")
    }

    pub fn end_file(&mut self, lines: Vec<u8>) {
        let ends = (self.next_address().0, self.cell_count);
        let file = self.file();
        (file.info.code.end, file.info.cells.end) = ends;
        file.lines = lines;
    }

    pub fn reserve_cells(&mut self, count: u64, place: Place) {
        let needed = count.saturating_add(self.cell_count.into());
        if needed > MEMORY_CELLS as u64 && !std::mem::replace(&mut self.out_of_cells, true) {
            self.report.error(place, Problem::TooManyCells);
        }
        self.cell_count = needed.min(MEMORY_CELLS as u64) as u32;
    }

    pub fn string(&mut self, text: &[u8]) -> u32 {
        self.strings.intern(&[text])
    }

    pub fn constant(&mut self, bits: i64) -> u32 {
        self.constants.intern(&[&bits.to_le_bytes()])
    }

    /// Adds a call of a native, and warns if it is bound to fail.
    pub fn site(&mut self, name: &str, arguments: &[u8], place: Place) -> u32 {
        let native = self.natives.intern(&[name.as_bytes()]);
        if let Some(signatures) = self.signatures {
            if native as usize == self.known.len() {
                self.known.push(signatures.get(name));
            }
            let found = Arguments(arguments).count();
            match self.known[native as usize] {
                Some(known) if known.arity.allows(found) => {}
                Some(known) => self.report.warnings.add(place, None, || Problem::ArgumentCount {
                    name: quote(name),
                    wanted: known.arity,
                    summary: known.summary,
                    found,
                }),
                None => self.report.warnings.add(place, None, || {
                    let nearest = nearest(name, signatures.keys().map(String::as_str));
                    Problem::UnknownNative { name: quote(name), nearest: nearest.map(quote) }
                }),
            }
        }
        self.sites.intern(&[&native.to_le_bytes(), arguments])
    }

    /// Gives another slot to the local in an instruction, or among its native's arguments.
    pub fn set_local(&mut self, at: Address, argument: Option<usize>, slot: u8) {
        let word = Word::from_raw(self.code[at.index()]);
        let word = match argument {
            None if word.immediate_kind() == Some(Operand::Local) => {
                word.with_immediate(slot.into())
            }
            None => word.with_first_byte(slot),
            Some(position) => {
                let (native, arguments) =
                    self.sites.get(word.immediate()).split_at(size_of::<u32>());
                let mut site = native.to_vec();
                for (index, argument) in Arguments(arguments).enumerate() {
                    if index == position { Argument::Local(slot) } else { argument }
                        .encode(&mut site);
                }
                word.with_immediate(self.sites.intern(&[&site]))
            }
        };
        self.code[at.index()] = word.to_raw();
    }

    /// Maps each instruction to the code label that it names, for the references from index `first`
    /// on. Labels that are not defined yet are left out.
    pub fn known_targets(&self, first: usize) -> HashMap<Address, Address> {
        let target =
            |reference: &Reference| match (reference.user, self.symbols.value(reference.symbol)?) {
                (
                    Referrer::Instruction(at) | Referrer::LabelNamedAsLocal(at),
                    LabelValue::Code(target),
                ) => Some((at, target)),
                _ => None,
            };
        self.references[first..].iter().filter_map(target).collect()
    }

    pub fn lookup(&mut self, name: &str, scope: Option<Symbol>, place: Place) -> Option<Symbol> {
        let symbol = self.symbols.lookup(name, scope);
        if symbol.is_none() {
            self.report.error(place, Problem::NoScope(quote(name)));
        }
        symbol
    }

    /// Defines a label. A global code label becomes the scope of the local ones after it.
    pub fn define(
        &mut self,
        name: &str,
        scope: &mut Option<Symbol>,
        value: LabelValue,
        place: Place,
    ) {
        if name.starts_with('r') && Register::from_name(name).is_some() {
            return self.report.error(place, Problem::RegisterAsLabel(quote(name)));
        }
        let Some(symbol) = self.lookup(name, *scope, place) else { return };
        if let Err(earlier) = self.symbols.define(symbol, Definition { value, place }) {
            self.report
                .errors
                .add(place, Some(earlier.place), || Problem::RepeatedLabel(quote(name)));
        }
        if matches!(value, LabelValue::Code(_)) && !name.starts_with('.') {
            *scope = Some(symbol);
        }
        let file = self.file();
        file.label_names.extend_from_slice(name.as_bytes());
        file.label_names.push(b'\n');
        file.label_values.push(value.to_bytes());
    }

    /// Adds a route to the current file, and returns its index there.
    pub fn route(&mut self, route: Route, place: Place) -> u32 {
        let file = self.file();
        file.info.routes.push(route);
        file.route_places.push(place);
        file.route_places.len() as u32 - 1
    }

    /// Gives every reference its label's value.
    pub fn resolve(&mut self) {
        for reference in std::mem::take(&mut self.references) {
            let value = self.symbols.value(reference.symbol);
            let word = |at: Address| Word::from_raw(self.code[at.index()]);
            let (at, word) = match (reference.user, value) {
                (
                    Referrer::LabelIfDefined(..) | Referrer::JsonLiteral | Referrer::PushedCallee,
                    None,
                ) => {
                    continue;
                }
                (Referrer::LabelIfDefined(at, op), _) => (at, word(at).recast(op)),
                (Referrer::Instruction(at) | Referrer::LabelNamedAsLocal(at), _) => (at, word(at)),
                (Referrer::Route(index), Some(LabelValue::Code(handler))) => {
                    let file = &mut self.files[reference.place.file as usize];
                    file.info.routes[index as usize].handler = handler.0;
                    continue;
                }
                (Referrer::Route(_) | Referrer::JsonLiteral | Referrer::PushedCallee, _) => {
                    self.report_unusable(&reference, value);
                    continue;
                }
            };
            match (word.immediate_kind(), value) {
                (Some(Operand::Target), Some(LabelValue::Code(Address(number))))
                | (Some(Operand::Data), Some(LabelValue::Data(number))) => {
                    self.code[at.index()] = word.with_immediate(number).to_raw();
                }
                _ => self.report_unusable(&reference, value),
            }
        }
    }

    fn report_unusable(&mut self, reference: &Reference, value: Option<LabelValue>) {
        let Reference { symbol, place, user } = *reference;
        let FileText::Source(source) = &self.report.files[place.file as usize] else { return };
        let name = &source.text[place.start as usize..place.end as usize];
        self.report.errors.add(place, None, || match value {
            Some(_) if matches!(user, Referrer::JsonLiteral) => {
                Problem::NameAsArgument(quote(name))
            }
            Some(_) if matches!(user, Referrer::PushedCallee) => {
                Problem::LabelOrRegister(quote(name))
            }
            None if matches!(user, Referrer::LabelNamedAsLocal(_)) => {
                Problem::LocalAsTarget(quote(name))
            }
            Some(LabelValue::Code(_)) => Problem::NotData(quote(name)),
            Some(LabelValue::Data(_)) => Problem::NotCode(quote(name)),
            None if super::forms::looks_like_register(name) => Problem::NoSuchRegister(quote(name)),
            None => {
                let stem = &name[..name.rfind('.').map_or(0, |dot| dot + 1)];
                let nearest = self.symbols.nearest(symbol).map(|part| format!("{stem}{part}"));
                Problem::UndefinedLabel { name: quote(name), nearest }
            }
        });
    }

    /// The finished module, ready to encode.
    pub fn module(&self, strip: bool) -> Module<'_> {
        let name = |index| String::from_utf8_lossy(self.natives.get(index)).into_owned();
        Module {
            code: self.code.as_flattened(),
            constants: self.constants.pool().bytes,
            strings: self.strings.pool(),
            sites: self.sites.pool(),
            natives: (0..self.natives.len()).map(name).collect(),
            files: self.files.iter().map(|file| file.view(strip)).collect(),
        }
    }
}

impl FileParts {
    fn view(&self, strip: bool) -> File<'_> {
        let mut file = File {
            info: self.info.clone(),
            label_names: &self.label_names,
            label_values: self.label_values.as_flattened(),
            lines: &self.lines,
        };
        if strip {
            file.lines = &[];
            file.info.routes.iter_mut().for_each(|route| route.line = 0);
        }
        file
    }
}
