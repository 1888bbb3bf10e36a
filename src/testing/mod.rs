//! Runs the `test_` labels of a Flint file.

mod request;

use crate::diagnostic::{Location, quote};
use crate::http::{App, Settings};
use crate::image::{Image, LabelValue};
use crate::isa::Address;
use crate::stdlib::{ExpectedTrap, Script};
use crate::vm::{Jit, Limits, Natives, Program, RuntimeError, Vm};

pub(crate) struct Test<'a> {
    pub name: &'a str,
    image: &'a Image,
    address: Address,
}

/// What a test runs in.
pub(crate) struct Setup {
    pub natives: Natives,
    pub limits: Limits,
    pub jit: Jit,
    /// The routes that `test.request` reaches.
    pub app: (Image, Settings),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum TestFailure {
    #[error(transparent)]
    Error(RuntimeError),
    #[error("expected a runtime error with \"{0}\", and the test ended without one")]
    NoTrap(String),
    #[error("expected a runtime error with \"{0}\", and found another")]
    OtherTrap(String, RuntimeError),
    #[error("the test called `os.exit` with status {0}")]
    Exited(u8),
}

pub(crate) struct Report {
    pub output: String,
    pub failure: Option<TestFailure>,
}

impl Test<'_> {
    /// The tests of an image's root file. A label in a file that it uses is a helper.
    pub fn all_in(image: &Image) -> impl Iterator<Item = Test<'_>> {
        let labels = image.modules()[0].files.iter().take(1).flat_map(|file| file.labels());
        labels.filter_map(move |(name, value)| match value {
            LabelValue::Code(address) if name.starts_with("test_") => {
                Some(Test { name, image, address })
            }
            _ => None,
        })
    }

    pub fn location(&self) -> Location {
        self.image.modules()[0].locate(self.address)
    }

    pub fn run(
        &self,
        Setup { mut natives, limits, jit, app: (routes, settings) }: Setup,
    ) -> Report {
        let app = App::new(&routes, &natives, settings);
        request::install(&mut natives, Some(app));
        let mut vm = Vm::new(&Program::new(self.image, &natives));
        vm.set_limits(limits);
        vm.set_jit(jit);
        vm.capture_output();
        vm.set_state(ExpectedTrap::default());
        vm.set_state(Script::new(&[], std::io::empty()));

        let outcome = vm.call(self.address);
        let trap = vm.take_state::<ExpectedTrap>().and_then(|trap| trap.0);
        let status = vm.take_state::<Script>().and_then(|script| script.status);
        let failure = match (outcome, trap) {
            (Ok(()), None) => status.map(TestFailure::Exited),
            (Ok(()), Some(words)) => Some(TestFailure::NoTrap(quote(&words))),
            (Err(error), None) => Some(TestFailure::Error(error)),
            (Err(error), Some(words)) if error.message().contains(&*words) => None,
            (Err(error), Some(words)) => Some(TestFailure::OtherTrap(quote(&words), error)),
        };
        Report { output: vm.take_output(), failure }
    }
}

/// Adds `test.request` where there is no test, so that calls of it can be checked.
pub(crate) fn install(natives: &mut Natives) {
    request::install(natives, None);
}
