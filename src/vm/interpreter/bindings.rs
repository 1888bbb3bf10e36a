//! Binds the call sites that use locals or literals, for one VM's interpreter.

use super::cursor::{Bindings, Run};
use crate::isa::{Fetched, Op, Slot};
use crate::vm::error::Fault;
use crate::vm::exit::Exit;
use crate::vm::machine::{INTERPRETED_LITERALS, Machine};
use crate::vm::site::{BoundSite, unknown_native};

/// After this many calls have had to stage a literal, the literals' slots are first reassigned.
const MISSES_BEFORE_REBINDING: u64 = 1 << 10;

impl Bindings {
    pub fn get(&self, index: usize) -> Option<&BoundSite> {
        self.sites.get(index)?.as_deref()
    }
}

impl Run<'_> {
    /// Runs any instruction that calls a native.
    #[inline]
    pub(super) fn call_native(
        &mut self,
        machine: &mut Machine,
        word: Fetched<'_>,
    ) -> Result<(), Exit> {
        if let Some(Some(site)) = self.bindings.sites.get(word.index()) {
            let outcome = site.call(machine, self.host, self.module, word);
            if site.stages_literals() {
                self.note_miss();
            }
            return outcome;
        }
        let site = self.module.site(word.index()).ok_or_else(|| Exit::from(Fault::ImageChanged))?;
        let Some(Some(native)) = self.code.natives.get(site.native) else {
            return Err(unknown_native(self.module, site.native));
        };
        match site.arguments.as_registers() {
            Some(registers) if word.is(Op::Ncall) || word.is(Op::Ncallr) => {
                native.call(machine, self.host, registers, word.is(Op::Ncallr).then(|| word.a()))
            }
            _ => self.bind_and_call(machine, word),
        }
    }

    #[cold]
    #[inline(never)]
    fn bind_and_call(&mut self, machine: &mut Machine, word: Fetched<'_>) -> Result<(), Exit> {
        self.bind_site(machine, word.index()).ok_or(Fault::ImageChanged)?;
        self.call_native(machine, word)
    }

    /// Binds a site, unless that was done.
    pub(super) fn bind_site(&mut self, machine: &mut Machine, index: usize) -> Option<&BoundSite> {
        if self.bindings.get(index).is_none() {
            let (module, resident) = (self.module, &mut self.bindings.resident);
            let site = module.site(index)?;
            let native = self.code.natives.get(site.native)?.as_ref()?;
            let bound = BoundSite::new(native, site.arguments, |_, literal| {
                let known = resident.iter().position(|other| *other == literal);
                let slot = Slot({ INTERPRETED_LITERALS }.nth(known.unwrap_or(resident.len()))?);
                if known.is_none() {
                    *machine.at(slot) = machine.literal_value(module, literal).ok()?;
                    resident.push(literal);
                }
                Some(slot)
            })?;
            let sites = &mut self.bindings.sites;
            sites.resize_with(sites.len().max(index + 1), || None);
            sites[index] = Some(bound.into());
        }
        self.bindings.get(index)
    }

    /// Counts a call that had to stage a literal. Slots go to the literals that are used first,
    /// which may not be the ones in use now, so after enough misses all bindings are dropped. The
    /// threshold doubles each time, which keeps the cost of rebinding small.
    fn note_miss(&mut self) {
        let misses = self.bindings.misses + 1;
        self.bindings.misses = misses;
        if misses >= MISSES_BEFORE_REBINDING && misses.is_power_of_two() {
            *self.bindings = Bindings { misses, ..Bindings::default() };
            self.sites.clear();
        }
    }
}
