//! Memory cells and the stack. As in the interpreter, a spare slot of the stack holds some int.

use super::emitter::{Emitter, field};
use super::variable::Variable;
use crate::value::layout::{PAYLOAD, VALUE_BYTES, tag};
use crate::value::types::{ANY, FLOAT, INT};
use crate::vm::jit::snapshot::Cause;
use crate::vm::jit::x64::Condition::{AboveOrEqual, LessOrEqual, NotEqual};
use crate::vm::jit::x64::Gpr::{self, Rax, Rcx};
use crate::vm::jit::x64::Memory;

/// Memory cells are created on first use, so an access needs a bounds check. A constant address
/// below this limit needs none, because its cell is created on entry to the region.
const MAX_CELLS_ASSUMED: i64 = 256;

impl Emitter<'_> {
    /// The place of a value in a buffer. It uses `rax`.
    pub(super) fn value_at(&mut self, start: Gpr, index: Gpr) -> Memory {
        const { assert!(VALUE_BYTES == 3 * 8) };
        self.asm.lea(Rax, index.at(0).indexed(index, 2));
        start.at(0).indexed(Rax, 8)
    }

    fn cell(&mut self, address: Variable) -> Memory {
        let start = self.homes.cells.unwrap_or_else(|| self.in_gpr(field!(Shadow.cells), Rcx));
        if let Some(cell @ 0..MAX_CELLS_ASSUMED) = self.known_int(address) {
            self.tables.cells_assumed = self.tables.cells_assumed.max(cell as usize + 1);
            return start.at(cell as i32 * VALUE_BYTES);
        }
        let index = self.in_gpr(self.number(address), Rax);
        self.asm.cmp(index, field!(Shadow.cell_count));
        self.leave_if(AboveOrEqual);
        self.value_at(start, index)
    }

    /// If this load was guessed to give an int or a float, guards the guess and reads the number.
    fn read_guessed(&mut self, to: Variable, place: Memory) -> Option<()> {
        let guess =
            Some(self.plan.guesses[self.id]).filter(|guess| matches!(*guess, INT | FLOAT))?;
        let exit = self.exit_with(self.snapshot(Cause::WrongGuess));
        self.asm.cmp(place, if guess == INT { tag::INT } else { tag::FLOAT });
        self.asm.jump_if(NotEqual, exit);
        self.write_number(to, guess, place.plus(PAYLOAD));
        Some(())
    }

    /// Copies a cell or a local to a register.
    pub(super) fn read(&mut self, to: Variable, place: Memory) {
        if self.read_guessed(to, place).is_none() {
            self.copy_value(self.place(to), self.types(to), place, ANY);
            self.set_types(to, ANY);
        }
    }

    pub(super) fn load(&mut self, to: Variable, address: Variable) {
        let cell = self.cell(address);
        self.read(to, cell);
    }

    pub(super) fn store(&mut self, address: Variable, from: Variable) {
        let cell = self.cell(address);
        self.store_register(cell, ANY, from);
    }

    pub(super) fn stack_top(&self) -> Gpr {
        self.homes.stack_top.expect("a region that uses the stack has a register for it")
    }

    /// The value `depth` from the top, counted from 1.
    pub(super) fn below_top(&mut self, depth: i32) -> Memory {
        let above = self.slot(1 - depth);
        self.asm.cmp(above, field!(Shadow.stack_start));
        // The comparison is signed: a stack that was never allocated starts at an address near 0,
        // so `above` can be negative.
        self.leave_if(LessOrEqual);
        self.stack_top().at(-depth * VALUE_BYTES)
    }

    pub(super) fn check_room_on_stack(&mut self, count: i32) {
        let last = self.slot(count - 1);
        self.asm.cmp(last, field!(Shadow.stack_end));
        self.leave_if(AboveOrEqual);
    }

    /// A register with the address that lies this many slots from the first free one.
    fn slot(&mut self, distance: i32) -> Gpr {
        if distance == 0 {
            return self.stack_top();
        }
        self.asm.lea(Rax, self.stack_top().at(distance * VALUE_BYTES));
        Rax
    }

    pub(super) fn push(&mut self, from: Variable) {
        self.check_room_on_stack(1);
        self.store_register(self.stack_top().at(0), INT, from);
        self.asm.add(self.stack_top(), VALUE_BYTES);
    }

    pub(super) fn pop(&mut self, to: Variable) {
        let top = self.below_top(1);
        if self.read_guessed(to, top).is_none() {
            self.move_value(self.place(to), self.types(to), top, ANY);
            self.set_types(to, ANY);
        }
        if self.types(to) != INT {
            self.asm.mov(top, tag::INT);
        }
        self.asm.sub(self.stack_top(), VALUE_BYTES);
    }

    /// Pushes copies of `count` values, starting with the one `depth` from the top.
    pub(super) fn duplicate(&mut self, depth: i32, count: i32) {
        let first = self.below_top(depth);
        self.check_room_on_stack(count);
        for offset in (0..count).map(|index| index * VALUE_BYTES) {
            self.copy_value(self.stack_top().at(offset), INT, first.plus(offset), ANY);
        }
        self.asm.add(self.stack_top(), count * VALUE_BYTES);
    }

    pub(super) fn swap(&mut self) {
        let second = self.below_top(2);
        for lower in (0..VALUE_BYTES).step_by(8).map(|offset| second.plus(offset)) {
            self.asm.mov(Rax, lower);
            self.move_word(lower, lower.plus(VALUE_BYTES));
            self.asm.mov(lower.plus(VALUE_BYTES), Rax);
        }
    }

    pub(super) fn drop_top(&mut self) {
        let top = self.below_top(1);
        self.retag_rarely(top, ANY, INT);
        self.asm.sub(self.stack_top(), VALUE_BYTES);
    }
}
