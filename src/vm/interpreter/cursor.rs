//! What a handler is given, and how it moves through the code.

use std::hint::cold_path;

use crate::image::format::Module;
use crate::isa::signature::Intrinsic;
use crate::isa::{Fetched, Literal, Op, RawWord};
use crate::vm::exit::Exit;
use crate::vm::host::Host;
use crate::vm::intrinsics::Arguments;
use crate::vm::linked::Linked;
use crate::vm::machine::Machine;
use crate::vm::site::BoundSite;

/// The code from the current instruction on, as far as the fuel reaches.
pub(super) type Window<'a> = &'a [RawWord];

/// Runs the window's first word and all that follow, and returns the window at which it stopped.
pub(super) type Handler = for<'a> fn(&mut Machine, &mut Run<'a>, Window<'a>) -> Window<'a>;

/// What handlers need only now and then.
pub(super) struct Run<'a> {
    pub host: &'a mut Host,
    pub code: &'a Linked,
    pub module: &'a Module<'a>,
    pub words: &'a [RawWord],
    /// The interpreter's cached sites, moved here during a run to save a load on each call.
    pub sites: Vec<Site>,
    pub bindings: &'a mut Bindings,
    /// Fuel that the window cannot show, because the code ends first.
    pub spare_fuel: usize,
    pub exit: Exit,
}

impl<'a> Run<'a> {
    /// An address past the end of the code counts as the end.
    #[inline(always)]
    pub fn open_window(&mut self, address: usize, fuel: usize) -> Window<'a> {
        let rest = self.words.get(address..).unwrap_or_else(|| {
            cold_path();
            &self.words[self.words.len()..]
        });
        let length = fuel.min(rest.len());
        self.spare_fuel = fuel - length;
        &rest[..length]
    }

    #[inline(always)]
    pub fn address_of(&self, window: Window<'a>) -> usize {
        (window.as_ptr().addr() - self.words.as_ptr().addr()) / size_of::<RawWord>()
    }
}

/// A handler's arguments. Every method is inlined, so that this never lies in memory.
pub(super) struct Cursor<'r, 'a> {
    pub machine: &'r mut Machine,
    pub run: &'r mut Run<'a>,
    pub window: Window<'a>,
}

impl<'a> Cursor<'_, 'a> {
    #[inline(always)]
    pub fn word(&self) -> Option<Fetched<'a>> {
        let Some(raw) = self.window.first() else {
            cold_path();
            return None;
        };
        Some(raw.into())
    }

    #[inline(always)]
    pub fn advance(&mut self) {
        self.window = &self.window[1..];
    }

    #[inline(always)]
    pub fn jump(&mut self, target: usize) {
        self.window = self.run.open_window(target, self.window.len() - 1 + self.run.spare_fuel);
    }
}

pub(super) type SiteHandler =
    for<'a> fn(&mut Machine, &mut Run<'a>, Window<'a>, Arguments) -> Window<'a>;

/// How to make one call of a native quickly.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub handler: SiteHandler,
    pub arguments: Arguments,
    pub intrinsic: Option<Intrinsic>,
    /// The instruction that suits the intrinsic: `ncallr` if it has a result.
    pub op: Op,
}

/// The call sites that use locals or literals, by index. `bindings.rs` fills this in.
#[derive(Default)]
pub(super) struct Bindings {
    pub sites: Vec<Option<Box<BoundSite>>>,
    /// The literals that have a slot of their own, in the order of those slots.
    pub resident: Vec<Literal>,
    /// How many calls have had to stage a literal that has no slot of its own.
    pub misses: u64,
}
