//! The one pass that a body must survive to become an `Image`.
//!
//! `docs/image-format.md` lists these rules.

use hashbrown::HashSet;

use super::format::{Body, File, Initial, Module, Pool};
use super::{Defect, LabelValue, lines};
use crate::isa::{
    Address, Argument, Arguments, JsonLiteral, Literal, MAX_LOCALS, MAX_STAGED_ARGUMENTS,
    MEMORY_CELLS, Op, Operand, Word,
};
use crate::web::route;

fn require(holds: bool, otherwise: Defect) -> Result<(), Defect> {
    if holds { Ok(()) } else { Err(otherwise) }
}

pub(super) fn verify(body: &Body<'_>) -> Result<(), Defect> {
    require(!body.modules.is_empty(), Defect::Missing("module"))?;
    let mut shapes = HashSet::new();
    for module in &body.modules {
        verify_pools(module, body.version)?;
        verify_layout(module)?;
        verify_code(module, body.version)?;
        module.files.iter().try_for_each(|file| verify_file(module, file))?;
        for (_, route) in module.routes() {
            route::check_path(route.method, &route.path)?;
            require(route.handler <= module.end().0, Defect::Index("a route's handler"))?;
            let is_free = match route.method.is_hook() {
                true => require(body.version > 1, Defect::UnknownTag).map(|()| true)?,
                false => shapes.insert((route.method, route::shape(&route.path))),
            };
            require(is_free, Defect::RouteConflict)?;
        }
    }
    let is_inside =
        |path: &str| path.split('/').all(|part| route::is_plain_segment(part.as_bytes()));
    require(body.public.iter().all(|file| is_inside(&file.path)), Defect::PublicPath)
}

fn verify_pools(module: &Module<'_>, version: u32) -> Result<(), Defect> {
    require(module.constants.len().is_multiple_of(8), Defect::Length("constants"))?;
    let text = str::from_utf8(module.strings.bytes).map_err(|_| Defect::NotUtf8("a string"))?;
    verify_bounds(module.strings, "string pool", |bound| text.is_char_boundary(bound))?;
    verify_bounds(module.sites, "call sites", |_| true)?;
    (0..module.sites.len()).try_for_each(|index| {
        let valid = module.site(index).is_some_and(|site| {
            site.native < module.natives.len() && are_valid(module, site.arguments, version)
        });
        require(valid, Defect::Site(index))
    })
}

fn are_valid(module: &Module<'_>, mut arguments: Arguments<'_>, version: u32) -> bool {
    let mut room = if version > 1 { MAX_STAGED_ARGUMENTS } else { 0 };
    for argument in arguments.by_ref() {
        let exists = match argument {
            Argument::Register(_) => continue,
            Argument::Local(_) | Argument::Literal(Literal::Json(_)) => true,
            Argument::Literal(Literal::Int(index) | Literal::Float(index)) => {
                module.constant(index as usize).is_some()
            }
            Argument::Literal(Literal::Text(index)) => (index as usize) < module.strings.len(),
        };
        let Some(less) = room.checked_sub(1).filter(|_| exists) else { return false };
        room = less;
    }
    arguments.0.is_empty()
}

fn verify_bounds(
    pool: Pool<'_>,
    name: &'static str,
    allows: impl Fn(usize) -> bool,
) -> Result<(), Defect> {
    let (bounds, rest) = pool.bounds.as_chunks();
    require(rest.is_empty() && bounds.first() == Some(&[0; 4]), Defect::Length(name))?;
    let last = bounds.iter().try_fold(0, |previous, bound| {
        Some(u32::from_le_bytes(*bound) as usize).filter(|at| previous <= *at && allows(*at))
    });
    require(last == Some(pool.bytes.len()), Defect::Bounds(name))
}

/// Checks that the files' code is contiguous, with an `endfile` between files, and that their cells
/// are contiguous too.
fn verify_layout(module: &Module<'_>) -> Result<(), Defect> {
    let fits = module.words().len() <= i32::MAX as usize;
    require(module.code.len().is_multiple_of(8) && fits, Defect::Length("code"))?;
    require(!module.files.is_empty(), Defect::Missing("file in a module"))?;
    let (mut address, mut cell) = (0, 0);
    let mut seen = HashSet::new();
    for (index, File { info, .. }) in module.files.iter().enumerate() {
        let ends_well = match module.word(Address(info.code.end)) {
            _ if index + 1 == module.files.len() => info.code.end == module.end().0,
            word => word == Some(Word::new(Op::EndFile)),
        };
        let in_order = info.code.start == address && address <= info.code.end;
        require(in_order && ends_well, Defect::Layout("code"))?;
        require(info.cells.start == cell && cell <= info.cells.end, Defect::Layout("memory"))?;
        require(seen.insert(&info.id), Defect::RepeatedFile)?;
        (address, cell) = (info.code.end + 1, info.cells.end);
    }
    require(cell as usize <= MEMORY_CELLS, Defect::Index("the count of memory cells"))
}

/// What the words with one opcode may hold.
#[derive(Clone, Copy, Default)]
struct Rule {
    /// Bits of the register bytes that must be 0.
    clear_bits: u32,
    /// The immediate must be below this, so 0 refuses the opcode.
    immediate_end: u64,
}

impl Rule {
    #[inline(always)]
    fn allows(self, word: Word) -> bool {
        (word.head() & self.clear_bits == 0) & (u64::from(word.immediate()) < self.immediate_end)
    }
}

/// What an immediate is called, and the number that it must stay below.
fn immediate_range(module: &Module<'_>, kind: Option<Operand>) -> (&'static str, u64) {
    match kind {
        None | Some(Operand::Reg | Operand::Cell | Operand::LocalByte | Operand::Saved) => {
            ("unused immediate", 1)
        }
        Some(Operand::Int) => ("integer", 1 << 32),
        Some(Operand::Wide | Operand::Float) => {
            ("constant index", module.constants.len() as u64 / 8)
        }
        Some(Operand::Json) => ("JSON literal", JsonLiteral::ALL.len() as u64),
        Some(Operand::Text) => ("string index", module.strings.len() as u64),
        Some(Operand::Site) => ("call site index", module.sites.len() as u64),
        Some(Operand::Data) => ("memory address", module.cell_count().into()),
        Some(Operand::Target) => ("jump target", u64::from(module.end().0) + 1),
        Some(Operand::Local) => ("local", MAX_LOCALS as u64),
        Some(Operand::Locals) => ("count of locals", MAX_LOCALS as u64 + 1),
    }
}

fn verify_code(module: &Module<'_>, version: u32) -> Result<(), Defect> {
    let mut rules = [Rule::default(); 256];
    for op in Op::ALL.iter().filter(|op| op.since_format() <= version) {
        let (_, immediate_end) = immediate_range(module, op.immediate_kind());
        rules[*op as usize] = Rule { clear_bits: !op.used_bits(), immediate_end };
    }
    let rule = |word: Word| rules[usize::from(word.opcode())];
    let mut words = module.words().iter().copied().map(Word::from_raw).zip(0..);
    let Some((word, at)) = words.find(|(word, _)| !rule(*word).allows(*word)) else {
        return Ok(());
    };
    let at = Address(at);
    Err(match word.op().filter(|op| op.since_format() <= version) {
        None => Defect::Opcode { opcode: word.opcode(), at },
        Some(_) if word.head() & rule(word).clear_bits != 0 => Defect::Register(at),
        Some(op) => {
            let (what, _) = immediate_range(module, op.immediate_kind());
            Defect::Immediate { what, value: word.immediate(), at }
        }
    })
}

fn verify_file(module: &Module<'_>, file: &File<'_>) -> Result<(), Defect> {
    let info = &file.info;
    let uses_exist = info.uses.iter().all(|used| (*used as usize) < module.files.len());
    require(uses_exist, Defect::Index("the index of a used file"))?;

    let mut free_cells = info.cells.start..info.cells.end;
    for datum in &info.data {
        require(free_cells.contains(&datum.cell), Defect::Index("an initial value's cell"))?;
        free_cells.start = datum.cell + 1;
        if let Initial::Text(index) = datum.value {
            require((index as usize) < module.strings.len(), Defect::Index("a cell's string"))?;
        }
    }

    let whole_entries = file.lines.last().is_none_or(|last| {
        *last < 0x80 && lines::count(file.lines) == (info.code.end - info.code.start) as usize
    });
    require(whole_entries, Defect::Length("line table"))?;

    str::from_utf8(file.label_names).map_err(|_| Defect::NotUtf8("a label"))?;
    let names = memchr::memchr_iter(b'\n', file.label_names).count();
    let closed = file.label_names.last().is_none_or(|last| *last == b'\n');
    require(closed && file.label_values.len() == 4 * names, Defect::Length("label table"))?;
    let in_file = |value| match LabelValue::from_bytes(value) {
        LabelValue::Code(at) => (info.code.start..=info.code.end).contains(&at.0),
        LabelValue::Data(cell) => (info.cells.start..info.cells.end).contains(&cell),
    };
    require(file.label_values.as_chunks().0.iter().all(in_file), Defect::Index("a label's address"))
}
