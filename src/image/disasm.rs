//! A module as source text that assembles to the same instructions.

use std::collections::BTreeMap;
use std::fmt::{self, Write};

use hashbrown::{HashMap, HashSet};

use super::format::{Initial, Module};
use super::{Image, LabelValue};
use crate::diagnostic::{acts_on_display, printable};
use crate::isa::{Address, Argument, JsonLiteral, Literal, Operand, Register, Word};

/// Longer names are replaced, so that a listing stays in proportion to its image.
const MAX_NAME_BYTES: usize = 256;

impl Image {
    /// Source text for each module in turn, with addresses in comments.
    ///
    /// The text of one module assembles to the same instructions.
    pub fn disassemble(&self) -> String {
        let listings = self.modules().iter().map(|module| Listing::new(module).to_string());
        listings.collect::<Vec<_>>().join("\n")
    }
}

pub(crate) struct Listing<'a> {
    module: &'a Module<'a>,
    /// The labels at each address, as they are defined.
    code_labels: BTreeMap<u32, Vec<Label>>,
    data_labels: BTreeMap<u32, String>,
    /// Every label's full name.
    taken: HashSet<String>,
    /// What the names of locals start with. No label starts with it.
    local_prefix: String,
}

struct Label {
    written: String,
    /// The global label above it, for a local one.
    scope: Option<String>,
}

impl Label {
    fn seen_from(&self, scope: &str) -> String {
        match &self.scope {
            Some(own) if own != scope => format!("{own}{}", self.written),
            _ => self.written.clone(),
        }
    }
}

impl<'a> Listing<'a> {
    pub fn new(module: &'a Module<'a>) -> Listing<'a> {
        let mut listing = Listing {
            module,
            code_labels: BTreeMap::new(),
            data_labels: BTreeMap::new(),
            taken: HashSet::new(),
            local_prefix: "v".to_owned(),
        };
        listing.adopt_stored_labels();
        listing.invent_missing_labels();
        let is_local = |name: &str, prefix: &str| {
            name.strip_prefix(prefix).is_some_and(|number| number.parse::<u8>().is_ok())
        };
        while listing.taken.iter().any(|name| is_local(name, &listing.local_prefix)) {
            listing.local_prefix.push('_');
        }
        listing
    }

    fn adopt_stored_labels(&mut self) {
        let mut scope = String::new();
        for (name, value) in self.module.labels() {
            // A label such as `R1` is fine: registers are written in lower case here.
            let is_register = name.starts_with('r') && Register::from_name(name).is_some();
            let usable =
                name.len() <= MAX_NAME_BYTES && !is_register && crate::syntax::name::is_valid(name);
            // A label named `null`, `true` or `false` would hide that JSON literal from the other
            // files, since the listing is one file.
            let usable = usable && JsonLiteral::from_name(name).is_none();
            match value {
                LabelValue::Code(at) if name.starts_with('.') => {
                    if usable && !scope.is_empty() && self.taken.insert(format!("{scope}{name}")) {
                        let label = Label { written: name.to_owned(), scope: Some(scope.clone()) };
                        self.code_labels.entry(at.0).or_default().push(label);
                    }
                }
                LabelValue::Code(at) => {
                    scope = self.claim(if usable { name.to_owned() } else { format!("at_{at}") });
                    let label = Label { written: scope.clone(), scope: None };
                    self.code_labels.entry(at.0).or_default().push(label);
                }
                LabelValue::Data(cell) if usable && !name.starts_with('.') => {
                    let name = self.claim(name.to_owned());
                    self.data_labels.insert(cell, name);
                }
                LabelValue::Data(_) => {}
            }
        }
    }

    /// Makes a name unique.
    fn claim(&mut self, wish: String) -> String {
        let mut name = wish.clone();
        let mut suffix = self.taken.len();
        while !self.taken.insert(name.clone()) {
            name = format!("{wish}_{suffix}");
            suffix += 1;
        }
        name
    }

    /// Names what is referred to but has no label, as a page's generated code may be.
    fn invent_missing_labels(&mut self) {
        let module = self.module;
        let mut targets: Vec<u32> = module.routes().map(|(_, route)| route.handler).collect();
        let data = module.files.iter().flat_map(|file| &file.info.data);
        let mut cells: Vec<u32> = data.flat_map(|datum| [datum.cell, datum.cell + 1]).collect();
        cells.push(0);
        for word in module.words().iter().copied().map(Word::from_raw) {
            match word.immediate_kind() {
                Some(Operand::Target) => targets.push(word.immediate()),
                Some(Operand::Data) => cells.push(word.immediate()),
                _ => {}
            }
        }
        for cell in cells {
            if cell < module.cell_count() && !self.data_labels.contains_key(&cell) {
                let name = self.claim(format!("cell_{cell}"));
                self.data_labels.insert(cell, name);
            }
        }
        targets.sort_unstable();
        for at in targets {
            if !self.code_labels.contains_key(&at) {
                let label = self.invent_label(at);
                self.code_labels.insert(at, vec![label]);
            }
        }
    }

    /// A local label where that is possible, since a global one would end the scope of others.
    fn invent_label(&mut self, at: u32) -> Label {
        let above = self.code_labels.range(..at).next_back().and_then(|(_, labels)| labels.last());
        match above.map(|label| label.scope.as_ref().unwrap_or(&label.written).clone()) {
            Some(scope) => {
                let written = self.claim(format!("{scope}.at_{at}")).split_off(scope.len());
                Label { written, scope: Some(scope) }
            }
            None => Label { written: self.claim(format!("at_{at}")), scope: None },
        }
    }

    fn target(&self, at: u32, scope: &str) -> String {
        let labels = self.code_labels.get(&at);
        labels.and_then(|labels| labels.last()).map_or_else(String::new, |l| l.seen_from(scope))
    }

    fn write_routes(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (_, route)) in self.module.routes().enumerate() {
            f.write_str(if index == 0 { "section .route\n" } else { "" })?;
            let handler = self.target(route.handler, "");
            writeln!(f, "    {} {} -> {handler}", route.method, Quoted(&route.path))?;
        }
        Ok(())
    }

    fn write_memory(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let data = self.module.files.iter().flat_map(|file| &file.info.data);
        let initial: HashMap<u32, Initial> = data.map(|datum| (datum.cell, datum.value)).collect();
        let ends = self.data_labels.keys().skip(1).copied().chain([self.module.cell_count()]);
        let mut current = "";
        for ((cell, name), end) in self.data_labels.iter().zip(ends) {
            let (section, item) = match initial.get(cell) {
                Some(Initial::Int(int)) => (".data", format!("data {int}")),
                Some(Initial::Float(float)) => (".data", format!("data {float:?}")),
                Some(Initial::Text(index)) => {
                    let text = self.module.string(*index as usize).unwrap_or_default();
                    (".data", format!("data {}", Quoted(text)))
                }
                None => (".bss", format!("res {}", end - cell)),
            };
            if std::mem::replace(&mut current, section) != section {
                writeln!(f, "section {section}")?;
            }
            writeln!(f, "{name}:\n    {item:<44} ; cell {cell}")?;
        }
        Ok(())
    }

    fn write_code(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "section .text")?;
        let mut files = self.module.files.iter().skip(1).peekable();
        let (mut scope, mut text) = ("", String::new());
        for at in 0..=self.module.end().0 {
            if let Some(file) = files.next_if(|file| file.info.code.start == at) {
                writeln!(f, "\n; {}", printable(&file.info.id.path))?;
            }
            for label in self.code_labels.get(&at).into_iter().flatten() {
                scope = label.scope.as_ref().unwrap_or(&label.written);
                writeln!(f, "{}:", label.written)?;
            }
            let Some(word) = self.module.word(Address(at)) else { break };
            text.clear();
            write_instruction(&mut text, self.module, word, |kind, number| match kind {
                Operand::Target => self.target(number, scope),
                Operand::Data => self.data_labels.get(&number).cloned().unwrap_or_default(),
                _ => format!("{}{number}", self.local_prefix),
            })?;
            writeln!(f, "    {text:<44} ; {at}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Listing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "; module {}", printable(self.module.name()))?;
        self.write_routes(f)?;
        self.write_memory(f)?;
        self.write_code(f)
    }
}

/// Writes one instruction. `name` spells a `Target`, a `Data` address or a `Local`.
pub(super) fn write_instruction(
    out: &mut impl Write,
    module: &Module<'_>,
    word: Word,
    name: impl Fn(Operand, u32) -> String,
) -> fmt::Result {
    let Some(op) = word.op() else { return out.write_str("?") };
    out.write_str(op.mnemonic())?;
    let mut separator = " ";
    let mut write = |operand: &dyn fmt::Display| {
        write!(out, "{}{operand}", std::mem::replace(&mut separator, ", "))
    };
    let mut position = 0;
    for kind in op.operands() {
        match kind {
            Operand::Reg => write(&word.register(position))?,
            Operand::Cell => write(&format_args!("[{}]", word.register(position)))?,
            Operand::Int => write(&word.int())?,
            Operand::Wide | Operand::Float | Operand::Text | Operand::Json => {
                word.literal().map_or(Ok(()), |literal| write(&spell(module, literal)))?;
            }
            Operand::LocalByte => write(&name(Operand::Local, word.local_byte().into()))?,
            Operand::Saved => Register::in_mask(word.saved()).try_for_each(|it| write(&it))?,
            Operand::Data | Operand::Target | Operand::Local => {
                write(&name(*kind, word.immediate()))?
            }
            Operand::Locals => {
                (0..word.immediate()).try_for_each(|slot| write(&name(Operand::Local, slot)))?;
            }
            Operand::Site => {
                let Some(site) = module.site(word.index()) else { continue };
                write(&printable(module.native_name(site)))?;
                for argument in site.arguments {
                    match argument {
                        Argument::Register(register) => write(&register)?,
                        Argument::Local(slot) => write(&name(Operand::Local, slot.into()))?,
                        Argument::Literal(literal) => write(&spell(module, literal))?,
                    }
                }
            }
        }
        position += usize::from(kind.is_register());
    }
    Ok(())
}

fn spell(module: &Module<'_>, literal: Literal) -> impl fmt::Display {
    let constant = |index: u32| module.constant(index as usize).unwrap_or_default();
    fmt::from_fn(move |f| match literal {
        Literal::Int(index) => write!(f, "{}", constant(index)),
        Literal::Float(index) => write!(f, "{:?}", f64::from_bits(constant(index) as u64)),
        Literal::Text(index) => {
            write!(f, "{}", Quoted(module.string(index as usize).unwrap_or_default()))
        }
        Literal::Json(json) => f.write_str(json.name()),
    })
}

/// A string as a literal.
struct Quoted<'a>(&'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for c in self.0.chars() {
            if c == '"' || c == '\\' || acts_on_display(c) {
                write!(f, "{}", c.escape_default())?;
            } else {
                f.write_char(c)?;
            }
        }
        f.write_char('"')
    }
}
