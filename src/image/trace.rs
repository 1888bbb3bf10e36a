//! One line of text for each instruction that runs.

use super::Image;
use super::disasm::write_instruction;
use crate::diagnostic::Location;
use crate::isa::{Address, Operand};

pub(crate) struct Tracer {
    image: Image,
    module: usize,
    /// The line at each address, decoded once.
    lines: Vec<Option<u32>>,
}

impl Tracer {
    pub fn new(image: &Image, module: usize) -> Tracer {
        let mut lines = Vec::new();
        for file in &image.modules()[module].files {
            lines.resize(file.info.code.start as usize, None);
            lines.extend(file.lines().map(Some));
        }
        Tracer { image: image.clone(), module, lines }
    }

    pub fn describe(&self, at: Address) -> String {
        let module = &self.image.modules()[self.module];
        let mut text = String::new();
        if let Some(word) = module.word(at) {
            let name = |kind, number| match kind {
                Operand::Local => format!("v{number}"),
                _ => format!("@{number}"),
            };
            // Writing to a `String` cannot fail.
            let _ = write_instruction(&mut text, module, word, name);
        }
        let line = self.lines.get(at.index()).copied().flatten();
        let location = Location::new(&module.file_at(at).info.id.path, line);
        format!("{at:>6}  {:<40} ; {location}\n", crate::diagnostic::clip(&text, 120))
    }
}
