//! A call site, ready to run: where its native finds each argument, and where the result goes.
//!
//! A native sees only slots of the machine. An engine keeps what literals it can in slots of its
//! own. A local, or any other literal, is *staged*: moved to a slot for as long as the call lasts.
//! A local is then as good as a register, and can be updated in place.

use std::mem;

use super::error::Fault;
use super::exit::Exit;
use super::host::Host;
use super::intrinsics::{self, Usual};
use super::machine::{Machine, STAGED};
use super::natives::Native;
use super::operations::Checked;
use crate::image::format::Module;
use crate::isa::{Argument, Arguments, Fetched, Literal, MAX_STAGED_ARGUMENTS, Op, Slot};
use crate::value::types::NONE;

/// The slot for a result whose destination is a local that is not also an argument.
const RESULT: Slot = Slot(STAGED.end - 1);

pub(super) struct BoundSite {
    pub native: Native,
    /// The slot of each argument.
    pub slots: Box<[u8]>,
    /// Each local with its slot, once however often it is an argument.
    locals: Box<[(Slot, u8)]>,
    literals: Box<[(Slot, Literal)]>,
    usual: Option<(Usual, intrinsics::Arguments)>,
}

impl BoundSite {
    /// `resident` gives the slot that will hold the literal at a position, if there is one.
    pub fn new(
        native: &Native,
        arguments: Arguments<'_>,
        mut resident: impl FnMut(usize, Literal) -> Option<Slot>,
    ) -> Option<BoundSite> {
        let mut free = STAGED.map(Slot).take(MAX_STAGED_ARGUMENTS);
        let (mut slots, mut locals, mut literals) = (Vec::new(), Vec::new(), Vec::new());
        for (position, argument) in arguments.enumerate() {
            let slot = match argument {
                Argument::Register(register) => register.into(),
                Argument::Local(local) => match slot_of(&locals, local) {
                    Some(slot) => slot,
                    None => locals.push_mut((free.next()?, local)).0,
                },
                Argument::Literal(literal) => match resident(position, literal) {
                    Some(slot) => slot,
                    None => literals.push_mut((free.next()?, literal)).0,
                },
            };
            slots.push(slot.0);
        }
        let signature = native.signature;
        let intrinsic = signature.intrinsic.filter(|_| signature.arity.allows(slots.len()));
        let usual = intrinsic.map(intrinsics::usual).zip(intrinsics::Arguments::new(&slots));
        let (slots, locals, literals) = (slots.into(), locals.into(), literals.into());
        Some(BoundSite { native: native.clone(), slots, locals, literals, usual })
    }

    /// Whether every argument lies in its slot already.
    pub fn is_direct(&self) -> bool {
        self.locals.is_empty() && self.literals.is_empty()
    }

    pub fn stages_literals(&self) -> bool {
        !self.literals.is_empty()
    }

    /// Runs an instruction that calls this site.
    #[inline]
    pub fn call(
        &self,
        machine: &mut Machine,
        host: &mut Host,
        module: &Module<'_>,
        word: Fetched<'_>,
    ) -> Result<(), Exit> {
        if self.is_direct() && (word.is(Op::Ncallr) || word.is(Op::Ncall)) {
            let destination = word.is(Op::Ncallr).then(|| word.a());
            return self.native.call(machine, host, &self.slots, destination);
        }
        self.call_staged(machine, host, module, word)
    }

    #[inline(never)]
    fn call_staged(
        &self,
        machine: &mut Machine,
        host: &mut Host,
        module: &Module<'_>,
        word: Fetched<'_>,
    ) -> Result<(), Exit> {
        let is_to_local = word.is(Op::NcallrLocal) || word.is(Op::NtryLocal);
        let local = Some(word.local_byte()).filter(|_| is_to_local);
        let destination = match local {
            Some(local) => Some(slot_of(&self.locals, local).unwrap_or(RESULT)),
            None => (!word.is(Op::Ncall)).then(|| word.a()),
        };
        let result = local.filter(|_| destination == Some(RESULT)).map(|local| (RESULT, local));
        let locals = || self.locals.iter().copied().chain(result);

        locals().try_for_each(|(_, local)| machine.checked_local(local.into()).map(drop))?;
        self.stage_literals(machine, module)?;
        locals().for_each(|(slot, local)| exchange(machine, slot, local));
        let outcome = match destination {
            Some(to) if word.is(Op::Ntry) || word.is(Op::NtryLocal) => {
                self.native.attempt(machine, host, &self.slots, to)
            }
            _ => self.run(machine, host, destination),
        };
        locals().for_each(|(slot, local)| exchange(machine, slot, local));
        self.literals.iter().for_each(|(slot, _)| machine.at(*slot).set(0.into()));
        outcome
    }

    fn stage_literals(&self, machine: &mut Machine, module: &Module<'_>) -> Checked<()> {
        self.literals.iter().try_for_each(|(slot, literal)| {
            machine.literal_value(module, *literal).map(|value| machine.at(*slot).set(value))
        })
    }

    fn run(&self, machine: &mut Machine, host: &mut Host, to: Option<Slot>) -> Result<(), Exit> {
        if let Some((usual, arguments)) = self.usual
            && to.is_some() == (self.native.signature.result != NONE)
            && usual(machine, host, to.unwrap_or(RESULT), arguments)
        {
            return Ok(());
        }
        self.native.call(machine, host, &self.slots, to)
    }
}

fn slot_of(locals: &[(Slot, u8)], local: u8) -> Option<Slot> {
    locals.iter().find(|(_, other)| *other == local).map(|(slot, _)| *slot)
}

/// Swaps a slot with a local of the newest frame. The local must exist.
#[inline(always)]
fn exchange(machine: &mut Machine, slot: Slot, local: u8) {
    let local = &mut machine.locals.slots[machine.frame_base + usize::from(local)];
    mem::swap(local, &mut machine.registers[slot.index()]);
}

/// The fault for a site whose native the registry lacks.
#[cold]
#[inline(never)]
pub(super) fn unknown_native(module: &Module<'_>, index: usize) -> Exit {
    Fault::UnknownNative(module.natives.get(index).cloned().unwrap_or_default()).into()
}
