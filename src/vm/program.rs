//! A module bound to a registry.

use std::fmt;
use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;

use super::linked::Linked;
use super::natives::Natives;
use crate::image::format::Module;
use crate::image::{Image, LabelValue};
use crate::isa::Address;

/// An image with its natives looked up, ready to run.
///
/// Make one, and a [`Vm`](crate::Vm) from it for each thread. Clones share it, and the machine
/// code that is made for it, which is freed with the last of them.
#[derive(Clone)]
pub struct Program(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub code: Arc<Linked>,
    #[cfg(machine_code)]
    pub compiled: Arc<super::jit::CodeCache>,
    /// Built when a label is first looked up by name, so that loading does not pay for it.
    labels: OnceLock<HashMap<Box<str>, Address>>,
}

impl Program {
    /// Binds the image's first module, which is the only one unless it was built from a project.
    ///
    /// A native that the registry lacks is an error only when it is reached. To refuse such an
    /// image beforehand, look at [`Image::natives`].
    pub fn new(image: &Image, natives: &Natives) -> Program {
        Program::bind(image, 0, natives)
    }

    /// Binds the module with one of the [`Image::module_names`].
    pub fn of_module(image: &Image, name: &str, natives: &Natives) -> Option<Program> {
        Some(Program::bind(image, image.module_names().position(|other| other == name)?, natives))
    }

    pub(crate) fn bind(image: &Image, module_index: usize, natives: &Natives) -> Program {
        Program(Arc::new(Shared {
            code: Linked::new(image, module_index, natives).into(),
            #[cfg(machine_code)]
            compiled: Default::default(),
            labels: OnceLock::new(),
        }))
    }

    /// The address of a global code label.
    #[inline]
    pub fn label(&self, name: &str) -> Option<Address> {
        let index = || {
            let labels = self.module().global_labels().filter_map(|(name, value)| match value {
                LabelValue::Code(address) => Some((name.into(), address)),
                LabelValue::Data(_) => None,
            });
            labels.collect()
        };
        self.0.labels.get_or_init(index).get(name).copied()
    }

    pub(crate) fn module(&self) -> &Module<'_> {
        self.0.code.module()
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Program").field(&self.module().name()).finish()
    }
}
