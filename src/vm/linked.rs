//! A module with its natives looked up: all that an engine needs of a program.

use super::natives::{Native, Natives};
use crate::image::Image;
use crate::image::format::Module;

pub(super) struct Linked {
    pub image: Image,
    pub module_index: usize,
    /// For each name in the module's table, the native, if the registry had it.
    pub natives: Box<[Option<Native>]>,
}

impl Linked {
    pub fn new(image: &Image, module_index: usize, natives: &Natives) -> Linked {
        let names = image.modules()[module_index].natives.iter();
        let natives = names.map(|name| natives.get(name).cloned()).collect();
        Linked { image: image.clone(), module_index, natives }
    }

    #[inline]
    pub fn module(&self) -> &Module<'_> {
        &self.image.modules()[self.module_index]
    }
}
