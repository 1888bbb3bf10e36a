//! The interpreter, which runs instruction words where they lie in the image.
//!
//! `general` says what every instruction does. `quick` and `sites` have shortcuts for the usual
//! cases, and leave any other case to `general` before they have changed anything.
//!
//! Each opcode has a handler, which ends by calling the next word's. An optimised build turns
//! those calls into jumps, so the handlers' arguments stay in machine registers. Nothing depends on
//! that for safety: a chain of handlers gets too little fuel to fill a stack.
//!
//! Handlers do not count fuel. In straight-line code the address at which the fuel runs out is
//! known, so handlers see only a *window* of the code that ends there. The bounds check on a fetch
//! is then also the budget check, and only a taken jump does any arithmetic.

mod bindings;
mod cursor;
mod general;
mod quick;
mod sites;
mod successors;

use super::exit::Exit;
use super::host::Host;
use super::linked::Linked;
use super::machine::Machine;
use crate::isa::{Address, Op, RawWord, Word};
use cursor::{Bindings, Cursor, Run, Site};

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
                Exit::OutOfFuel if is_end_of_code(words, machine.pc.index()) => {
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
pub(super) fn is_end_of_code(code: &[RawWord], pc: usize) -> bool {
    code.get(pc).is_none_or(|raw| Word::from_raw(*raw).op() == Some(Op::EndFile))
}
