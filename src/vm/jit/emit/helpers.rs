//! Calls from machine code to the runtime.
//!
//! Saving registers at every call would bloat the code, and most calls are on paths that seldom
//! run. So each call is one instruction, to a shared trampoline that saves the caller-saved homes.

use super::emitter::{Emitter, Trampoline, field};
use crate::isa::Register;
use crate::value::types::FLOAT;
use crate::vm::jit::homes::CHANGED_BY_CALLS;
use crate::vm::jit::runtime::Helper;
use crate::vm::jit::x64::Gpr::{Rax, Rcx, Rdi, Rsi, Rsp};
use crate::vm::jit::x64::{Operand, Xmm};

impl Emitter<'_> {
    /// Calls a helper with the visit, `rsi` and `rdx` as its arguments. The result is in `rax`.
    pub(super) fn call_helper(&mut self, helper: Helper) {
        self.call_through(helper, false);
    }

    /// Calls a helper that has no result, and preserves every scratch register but `rdx`.
    pub(super) fn call_saving_scratch(&mut self, helper: Helper) {
        self.call_through(helper, true);
    }

    fn call_through(&mut self, helper: Helper, saves_scratch: bool) {
        let saves_floats = Register::ALL.into_iter().any(|it| self.state.types[it] == FLOAT);
        let wanted = Trampoline { helper, saves_floats, saves_scratch };
        let known = self.trampolines.iter().find(|(trampoline, _)| *trampoline == wanted);
        let label = known.map(|(_, label)| *label).unwrap_or_else(|| {
            let label = self.asm.label();
            self.trampolines.push((wanted, label));
            label
        });
        self.asm.call(label);
    }

    pub(super) fn write_trampolines(&mut self) {
        for (trampoline, label) in std::mem::take(&mut self.trampolines) {
            let homes = self.homes;
            let ints = CHANGED_BY_CALLS.into_iter().filter(|gpr| homes.uses(*gpr));
            let mut saved: Vec<Operand> = ints.map(Operand::from).collect();
            if trampoline.saves_floats {
                saved.extend(homes.floats.into_iter().flatten().map(Operand::from));
            }
            if trampoline.saves_scratch {
                saved.extend([
                    Rax.into(),
                    Rcx.into(),
                    Rsi.into(),
                    Operand::from(Xmm(0)),
                    Xmm(1).into(),
                ]);
            }
            // With the return address, an odd number of words aligns the stack again.
            let bytes = 8 * (saved.len() as i32 | 1);
            let slots = || (0..).map(|index| Rsp.at(8 * index)).zip(&saved);

            self.asm.align(16);
            self.asm.bind(label);
            self.asm.sub(Rsp, bytes);
            slots().for_each(|(slot, register)| self.asm.mov(slot, *register));
            self.asm.mov(Rdi, field!(Shadow.visit).plus(bytes + 8));
            self.asm.mov_constant(Rax, trampoline.helper.expose_provenance() as i64);
            self.asm.call_to(Rax);
            slots().for_each(|(slot, register)| self.asm.mov(*register, slot));
            self.asm.add(Rsp, bytes);
            self.asm.ret();
        }
    }
}
