//! The interpreter, which runs instruction words where they lie in the image.
//!
//! `general` says what every instruction does. `quick` and `sites` have shortcuts for the usual
//! cases, and leave any other case to `general` before they have changed anything.
//!
//! Each opcode has a handler, which ends by calling the next word's. An optimised build turns
//! those calls into jumps, so the handlers' arguments stay in machine registers. Nothing depends on
//! that for safety: a chain of handlers gets too little fuel to fill a stack.
//!
//! Fuel is a window. While control runs straight on, the address at which the fuel runs out is
//! known, so handlers see the code cut off there. The bounds check on a fetch is then also the
//! budget check, and only a taken jump does any arithmetic.

mod bindings;
mod general;
mod quick;
mod sites;
mod successors;

use std::hint::cold_path;

use super::exit::Exit;
use super::host::Host;
use super::linked::Linked;
use super::machine::Machine;
use crate::image::format::Module;
use crate::isa::{Address, Fetched, Op, RawWord, Word};
use bindings::Bindings;
use quick::HANDLERS;
use sites::Site;

/// The most instructions in one chain of handlers.
const CHAIN: u32 = if cfg!(optimised) { 2048 } else { 32 };

/// Instructions between two looks at the clock: some tens of microseconds.
pub(super) const SLICE: u32 = 1 << 14;

/// What one VM's interpreter has learnt about its program.
#[derive(Default)]
pub(super) struct Interpreter {
    sites: Vec<Site>,
    bindings: Bindings,
}

impl Interpreter {
    /// Runs at most `fuel` instructions, and leaves in `fuel` what was not used.
    pub fn run(
        &mut self,
        machine: &mut Machine,
        host: &mut Host,
        code: &Linked,
        fuel: &mut u32,
    ) -> Exit {
        let (module, sites) = (code.module(), std::mem::take(&mut self.sites));
        let words = module.words();
        let (bindings, exit) = (&mut self.bindings, Exit::OutOfFuel);
        let mut run = Run { host, code, module, words, sites, bindings, spare_fuel: 0, exit };
        let exit = loop {
            let given = CHAIN.min(*fuel);
            let window = run.open_window(machine.pc.index(), given as usize);
            let mut window = Cursor { machine, run: &mut run, window }.dispatch();
            if matches!(run.exit, Exit::Halted | Exit::Interrupted) {
                window = &window[1..];
            }
            machine.pc = Address(run.address_of(window) as u32);
            *fuel -= given - (window.len() + run.spare_fuel) as u32;
            match run.exit {
                Exit::OutOfFuel if is_free_stop(words, machine.pc.index()) => {
                    break Exit::Finished;
                }
                Exit::OutOfFuel if *fuel > 0 => {}
                exit => break exit,
            }
        };
        self.sites = run.sites;
        exit
    }
}

/// Whether the run ends at this address without spending fuel.
pub(super) fn is_free_stop(code: &[RawWord], pc: usize) -> bool {
    code.get(pc).is_none_or(|raw| Word::from_raw(*raw).op() == Some(Op::EndFile))
}

/// The code from the current instruction on, as far as the fuel reaches.
type Window<'a> = &'a [RawWord];

/// Runs the window's first word and all that follow, and returns the window at which it stopped.
type Handler = for<'a> fn(&mut Machine, &mut Run<'a>, Window<'a>) -> Window<'a>;

/// What handlers need only now and then.
struct Run<'a> {
    host: &'a mut Host,
    code: &'a Linked,
    module: &'a Module<'a>,
    words: &'a [RawWord],
    /// The interpreter's, moved here to save a load on each call.
    sites: Vec<Site>,
    bindings: &'a mut Bindings,
    /// Fuel that the window cannot show, because the code ends first.
    spare_fuel: usize,
    exit: Exit,
}

impl<'a> Run<'a> {
    /// An address past the end of the code counts as the end.
    #[inline(always)]
    fn open_window(&mut self, address: usize, fuel: usize) -> Window<'a> {
        let rest = self.words.get(address..).unwrap_or_else(|| {
            cold_path();
            &self.words[self.words.len()..]
        });
        let length = fuel.min(rest.len());
        self.spare_fuel = fuel - length;
        &rest[..length]
    }

    #[inline(always)]
    fn address_of(&self, window: Window<'a>) -> usize {
        (window.as_ptr().addr() - self.words.as_ptr().addr()) / size_of::<RawWord>()
    }
}

/// A handler's arguments. Every method is inlined, so that this never lies in memory.
struct Cursor<'r, 'a> {
    machine: &'r mut Machine,
    run: &'r mut Run<'a>,
    window: Window<'a>,
}

impl<'a> Cursor<'_, 'a> {
    #[inline(always)]
    fn word(&self) -> Option<Fetched<'a>> {
        let Some(raw) = self.window.first() else {
            cold_path();
            return None;
        };
        Some(raw.into())
    }

    #[inline(always)]
    fn advance(&mut self) {
        self.window = &self.window[1..];
    }

    #[inline(always)]
    fn jump(&mut self, target: usize) {
        self.window = self.run.open_window(target, self.window.len() - 1 + self.run.spare_fuel);
    }

    #[inline(always)]
    fn dispatch(self) -> Window<'a> {
        match self.word() {
            Some(word) => HANDLERS[usize::from(word.opcode())](self.machine, self.run, self.window),
            None => self.window,
        }
    }
}
