//! The ways into and out of machine code.

use std::mem::offset_of;

use super::emitter::{Emitter, field};
use super::variable::ALIASES;
use crate::isa::Register;
use crate::value::Value;
use crate::value::layout::PAYLOAD;
use crate::value::types::{FLOAT, INT};
use crate::vm::jit::homes::{FUEL, KEPT_BY_CALLS, MACHINE};
use crate::vm::jit::runtime::{Shadow, Visit};
use crate::vm::jit::snapshot::{Cause, Snapshot};
use crate::vm::jit::x64::Gpr::{self, Rax, Rcx, Rdi, Rdx, Rsi, Rsp};
use crate::vm::jit::x64::{Condition, Label, Memory};

/// The stack frame, which holds the `Shadow` and the aliases. With six saved registers and a return
/// address above it, this size leaves the stack aligned to sixteen bytes.
const FRAME_BYTES: i32 = ((size_of::<Shadow>() + ALIASES * size_of::<Value>()) | 8) as i32;

/// The callee-saved registers, which the prologue pushes.
fn saved_registers() -> impl DoubleEndedIterator<Item = Gpr> {
    [MACHINE, FUEL].into_iter().chain(KEPT_BY_CALLS)
}

/// A part of the visit, while its address is in `rdx`.
fn in_visit(offset: usize) -> Memory {
    Rdx.at(offset as i32)
}

impl Emitter<'_> {
    /// Loads every home, whatever type its Flint register has, so that one prologue serves all
    /// entries.
    pub(super) fn prologue(&mut self) {
        saved_registers().for_each(|register| self.asm.push(register));
        self.asm.sub(Rsp, FRAME_BYTES);
        self.asm.mov(Rdx, Rdi);
        for offset in (0..size_of::<Shadow>()).step_by(8) {
            self.asm.mov(Rax, in_visit(offset_of!(Visit, shadow) + offset));
            self.asm.mov(Rsp.at(offset as i32), Rax);
        }
        self.asm.mov(MACHINE, in_visit(offset_of!(Visit, machine)));
        let cells = self.homes.cells.map(|home| (home, field!(Shadow.cells)));
        for (home, source) in self.counters().chain(cells) {
            self.asm.mov(home, source);
        }
        for register in Register::ALL {
            let payload = self.place(register.into()).plus(PAYLOAD);
            self.homes.int(register).inspect(|home| self.asm.mov(*home, payload));
            self.homes.float(register).inspect(|home| self.asm.mov(*home, payload));
        }
        self.asm.jump_to(Rsi);
    }

    /// The registers that are loaded on the way in and stored on the way out, with their places.
    fn counters(&self) -> impl Iterator<Item = (Gpr, Memory)> + use<> {
        let counters = [
            (Some(FUEL), in_visit(offset_of!(Visit, fuel))),
            (self.homes.stack_top, in_visit(offset_of!(Visit, stack_top))),
            (self.homes.call_depth, field!(Machine.depth)),
        ];
        counters.into_iter().filter_map(|(home, place)| Some((home?, place)))
    }

    /// Writes the shared epilogue, which stores the homes, and a stub for each side exit, which
    /// loads the index of its snapshot and jumps there.
    pub(super) fn write_exits(&mut self) {
        let epilogue = self.asm.here();
        self.asm.mov(Rdx, field!(Shadow.visit));
        self.asm.mov(Rcx, field!(Shadow.flags));
        self.asm.mov(in_visit(offset_of!(Visit, shadow.flags)), Rcx);
        for (home, place) in self.counters() {
            self.asm.mov(place, home);
        }
        for register in Register::ALL {
            let slot = |array| in_visit(array + 8 * register.index());
            let (int, float) =
                (slot(offset_of!(Visit, numbers.ints)), slot(offset_of!(Visit, numbers.floats)));
            self.homes.int(register).inspect(|home| self.asm.mov(int, *home));
            self.homes.float(register).inspect(|home| self.asm.mov(float, *home));
        }
        self.asm.add(Rsp, FRAME_BYTES);
        saved_registers().rev().for_each(|register| self.asm.pop(register));
        self.asm.ret();

        for (index, label) in (0_i32..).zip(std::mem::take(&mut self.exits)) {
            self.asm.bind(label);
            self.asm.mov(Rax, index);
            self.asm.jump(epilogue);
        }
    }

    /// The snapshot before the current instruction.
    pub(super) fn snapshot(&self, cause: Cause) -> Snapshot {
        let (node, types) = (self.current(), &self.state.types);
        let (mut ints, mut floats) = (0, 0);
        for (index, types) in types.0.iter().enumerate() {
            ints |= u16::from(*types == INT && self.homes.ints[index].is_some()) << index;
            floats |= u16::from(*types == FLOAT && self.homes.floats[index].is_some()) << index;
        }
        Snapshot {
            at: node.at,
            cause,
            uncharged: self.state.uncharged,
            ints,
            floats,
            inlined: node.inlined,
        }
    }

    pub(super) fn exit_with(&mut self, snapshot: Snapshot) -> Label {
        let label = self.asm.label();
        self.tables.snapshots.push(snapshot);
        self.exits.push(label);
        label
    }

    /// The label of an exit that hands the current instruction to the interpreter. The instruction
    /// must not have changed anything yet.
    pub(super) fn side_exit(&mut self) -> Label {
        let exit = self.exit.unwrap_or_else(|| self.exit_with(self.snapshot(Cause::Guard)));
        *self.exit.insert(exit)
    }

    pub(super) fn leave_if(&mut self, condition: Condition) {
        let exit = self.side_exit();
        self.asm.jump_if(condition, exit);
    }

    pub(super) fn leave(&mut self, cause: Cause) {
        let exit = self.exit_with(self.snapshot(cause));
        self.asm.jump(exit);
    }
}
