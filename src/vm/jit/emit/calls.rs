//! Calls, returns and jumps through a register.
//!
//! They use Flint's stack and never the processor's, so the code can be entered and left at any
//! depth of calls. An address that is not among the expected ones is left to the interpreter.

use super::emitter::{Emitter, JumpTable, State, field};
use super::variable::Variable;
use crate::flow::NodeId;
use crate::isa::Address;
use crate::value::layout::{PAYLOAD, VALUE_BYTES, tag};
use crate::vm::jit::runtime::DEPTH_LIMIT;
use crate::vm::jit::snapshot::Cause;
use crate::vm::jit::x64::Condition::{Above, AboveOrEqual, NotEqual};
use crate::vm::jit::x64::Gpr::{Rax, Rcx, Rdx};
use crate::vm::jit::x64::{Alu, Operand};

/// Up to this many targets, testing each in turn is quicker than a table.
const FEW_TARGETS: usize = 4;
/// Targets that lie further apart than this are left to the interpreter.
const MAX_TABLE_ROWS: u32 = 1 << 17;

impl Emitter<'_> {
    pub(super) fn call(&mut self) {
        if !self.plan.graph.is_inlined_call(self.id) {
            self.check_room_for_call();
            self.push_return_address();
        }
        self.jump();
    }

    pub(super) fn jump_to_register(&mut self, address: Variable, is_call: bool) {
        if is_call {
            self.check_room_for_call();
        }
        self.asm.mov(Rax, self.number(address));
        self.dispatch(|this| {
            if is_call {
                this.push_return_address();
            }
        });
    }

    pub(super) fn call_popping(&mut self) {
        self.check_room_for_call();
        self.load_address_on_stack();
        self.dispatch(|this| {
            this.asm.sub(this.stack_top(), VALUE_BYTES);
            this.push_return_address();
        });
    }

    pub(super) fn ret(&mut self) {
        if self.current().inlined.is_some() {
            return self.jump();
        }
        self.load_address_on_stack();
        self.dispatch(|this| {
            this.asm.sub(this.stack_top(), VALUE_BYTES);
            // A saturating decrement: adding the borrow back keeps a depth of 0 at 0.
            this.asm.sub(this.call_depth(), 1);
            this.asm.alu(Alu::AddWithCarry, this.call_depth(), 0);
        });
    }

    /// Guards that the top of the stack is an int, and loads it into `rax`.
    fn load_address_on_stack(&mut self) {
        let top = self.below_top(1);
        self.asm.cmp(top, tag::INT);
        self.leave_if(NotEqual);
        self.asm.mov(Rax, top.plus(PAYLOAD));
    }

    fn call_depth(&self) -> Operand {
        self.homes.call_depth.map_or(field!(Machine.depth).into(), Operand::from)
    }

    fn check_room_for_call(&mut self) {
        self.asm.cmp(self.call_depth(), DEPTH_LIMIT as i32);
        self.leave_if(AboveOrEqual);
        self.check_room_on_stack(1);
    }

    /// Clobbers `rdx`.
    fn push_return_address(&mut self) {
        let (site, top) = (self.current().at, self.stack_top());
        self.asm.mov(top.at(PAYLOAD), site.next().0 as i32);
        self.asm.add(top, VALUE_BYTES);
        let depth = self.in_gpr(self.call_depth(), Rdx);
        let entry = field!(Machine.call_sites).indexed(depth, size_of::<Address>() as u8);
        self.asm.mov32(entry, site.0 as i32);
        self.asm.add(self.call_depth(), 1);
    }

    /// Jumps to the Flint address in `rax`, or takes a side exit if that is no expected target.
    /// `commit` makes the instruction's changes once no exit can follow, and may clobber `rdx`.
    fn dispatch(&mut self, commit: impl Fn(&mut Self)) {
        let graph = &self.plan.graph;
        let Some(dispatcher) = self.current().target else { return self.leave(Cause::Guard) };
        let cases = graph.nodes[dispatcher].cases();
        if cases.len() > FEW_TARGETS {
            return self.dispatch_by_table(dispatcher, commit);
        }
        // Later addresses first: a recursive call tends to lie after the one that started it.
        for (position, case) in cases.iter().enumerate().rev() {
            let other = if position == 0 { self.side_exit() } else { self.asm.label() };
            self.asm.cmp(Rax, graph.nodes[*case].at.0 as i32);
            self.asm.jump_if(NotEqual, other);
            let before = self.state.clone();
            commit(self);
            self.state.uncharged += 1;
            let label = self.prepare_for(*case);
            self.asm.jump(label);
            if position == 0 {
                return;
            }
            self.state = before;
            self.asm.bind(other);
        }
        self.leave(Cause::Guard);
    }

    fn dispatch_by_table(&mut self, dispatcher: NodeId, commit: impl Fn(&mut Self)) {
        let mut table = self.jump_table.take().unwrap_or_else(|| self.new_jump_table());
        let known = table.users.iter().position(|user| *user == dispatcher);
        let number = 1 + known.unwrap_or(table.users.len());
        table.users.extend(known.is_none().then_some(dispatcher));

        self.asm.sub(Rax, *table.addresses.start() as i32);
        self.asm.cmp(Rax, (table.addresses.end() - table.addresses.start()) as i32);
        self.leave_if(Above);
        self.asm.lea_label(Rcx, table.label);
        // Point `rcx` at the end of the row, since the row's offset is relative to there.
        self.asm.lea(Rcx, Rcx.at(8).indexed(Rax, 8));
        self.asm.cmp32(Rcx.at(-8), number as i32);
        self.leave_if(NotEqual);
        self.asm.load32_signed(Rax, Rcx.at(-4));
        self.asm.add(Rax, Rcx);
        commit(self);
        self.state.uncharged += 1;
        self.spill_for(dispatcher);
        self.charge_down_to(0);
        self.asm.jump_to(Rax);
        self.jump_table = Some(table);
    }

    fn new_jump_table(&mut self) -> JumpTable {
        let graph = &self.plan.graph;
        let cases = self.plan.order.iter().map(|id| graph.nodes[*id].cases());
        let addresses =
            cases.filter(|it| it.len() > FEW_TARGETS).flatten().map(|it| graph.nodes[*it].at.0);
        let (lowest, highest) =
            addresses.fold((u32::MAX, 0), |(low, high), at| (at.min(low), at.max(high)));
        let addresses = lowest..=highest.min(lowest + MAX_TABLE_ROWS);
        JumpTable { label: self.asm.label(), addresses, users: Vec::new() }
    }

    pub(super) fn write_jump_table(&mut self) {
        let Some(JumpTable { label, addresses, users }) = self.jump_table.take() else { return };
        let mut rows = vec![None; addresses.clone().count()];
        for (number, dispatcher) in (1_u32..).zip(users) {
            let types = self.plan.types(dispatcher);
            for case in self.plan.graph.nodes[dispatcher].cases() {
                let index = self.plan.graph.nodes[*case].at.0 - addresses.start();
                let Some(row @ None) = rows.get_mut(index as usize) else { continue };
                self.state = State::new(types, 0);
                let mut edge = self.join(*case).0;
                if types != self.plan.types(*case) {
                    edge = self.asm.here();
                    let target = self.prepare_for(*case);
                    self.asm.jump(target);
                }
                *row = Some((number, edge));
            }
        }
        self.asm.align(8);
        self.asm.bind(label);
        for row in rows {
            self.asm.bytes(&row.map_or(0, |(number, _)| number).to_le_bytes());
            self.asm.reference(row.map_or(label, |(_, edge)| edge));
        }
    }
}
