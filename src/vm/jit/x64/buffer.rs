//! The bytes being assembled, and the labels in them.
//!
//! Code for rare cases is written where it belongs in the source, but goes to a later section, so
//! the usual path stays straight. Every reference is relative, so the code runs at any address.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label(u32);

#[derive(Clone, Copy)]
struct Position {
    section: u32,
    offset: u32,
}

pub(crate) struct Assembler {
    /// The section that is being written. Its place in `sections` is empty meanwhile.
    current: Vec<u8>,
    section: usize,
    sections: Vec<Vec<u8>>,
    labels: Vec<Option<Position>>,
    /// Fixups: `finish` adds the distance to the label to the four bytes before the position.
    references: Vec<(Position, Label)>,
}

pub(crate) struct Assembled {
    pub bytes: Vec<u8>,
    labels: Vec<Option<u32>>,
}

impl Assembled {
    pub fn offset_of(&self, label: Label) -> Option<u32> {
        self.labels[label.0 as usize]
    }
}

impl Assembler {
    pub fn new() -> Assembler {
        let (labels, references) = (Vec::new(), Vec::new());
        Assembler {
            current: Vec::new(),
            section: 0,
            sections: vec![Vec::new()],
            labels,
            references,
        }
    }

    fn position(&self) -> Position {
        Position { section: self.section as u32, offset: self.current.len() as u32 }
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|byte| self.current.push(*byte));
    }

    pub fn label(&mut self) -> Label {
        self.labels.push(None);
        Label(self.labels.len() as u32 - 1)
    }

    pub fn bind(&mut self, label: Label) {
        self.labels[label.0 as usize] = Some(self.position());
    }

    pub fn here(&mut self) -> Label {
        let label = self.label();
        self.bind(label);
        label
    }

    /// Four bytes with the distance from their end to a label.
    pub fn reference(&mut self, label: Label) {
        self.reference_plus(label, 0);
    }

    pub(super) fn reference_plus(&mut self, label: Label, offset: i32) {
        self.bytes(&offset.to_le_bytes());
        self.references.push((self.position(), label));
    }

    /// The displacement for a two-byte jump, if the label is already bound and within its reach.
    pub(super) fn short_distance(&self, label: Label) -> Option<i8> {
        let (target, here) = (self.labels[label.0 as usize]?, self.position());
        let distance = i64::from(target.offset) - i64::from(here.offset) - 2;
        distance.try_into().ok().filter(|_| target.section == here.section)
    }

    /// The bytes up to the next multiple of a power of two. Only the first section's start is
    /// aligned.
    pub(super) fn padding_to(&self, alignment: usize) -> usize {
        self.current.len().wrapping_neg() & (alignment - 1)
    }

    /// Goes on in the next section, until [`Assembler::leave_cold`].
    pub fn enter_cold(&mut self) {
        self.switch_to(self.section + 1);
    }

    pub fn leave_cold(&mut self) {
        self.switch_to(self.section - 1);
    }

    fn switch_to(&mut self, section: usize) {
        self.sections[self.section] = std::mem::take(&mut self.current);
        self.sections.resize(self.sections.len().max(section + 1), Vec::new());
        (self.current, self.section) = (std::mem::take(&mut self.sections[section]), section);
    }

    /// Gives nothing if some label is used and not bound.
    pub fn finish(mut self) -> Option<Assembled> {
        self.switch_to(0);
        let (mut bytes, mut starts) = (self.current, vec![0]);
        for section in &self.sections[1..] {
            starts.push(u32::try_from(bytes.len()).ok()?);
            bytes.extend_from_slice(section);
        }
        let offset = |position: Position| starts[position.section as usize] + position.offset;
        let labels: Vec<_> = self.labels.into_iter().map(|label| label.map(offset)).collect();
        for (end, label) in self.references {
            let distance = labels[label.0 as usize]?.wrapping_sub(offset(end));
            let field = bytes[..offset(end) as usize].last_chunk_mut()?;
            *field = u32::from_le_bytes(*field).wrapping_add(distance).to_le_bytes();
        }
        Some(Assembled { bytes, labels })
    }
}
