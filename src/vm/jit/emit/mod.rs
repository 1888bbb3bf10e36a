//! Writes a region's machine code, one node after the other.

mod arenas;
mod arithmetic;
mod calls;
mod containers;
mod control;
mod emitter;
mod exits;
mod flags;
mod floats;
mod helpers;
mod locals;
mod natives;
mod operands;
mod paths;
mod storage;
mod tables;
mod values;
mod variable;

use std::collections::BTreeMap;

use self::arithmetic::IntOp;
use self::emitter::{Compared, Emitter, State};
pub(super) use self::tables::{Entry, Tables};
use self::variable::Variable;
use super::homes::{FUEL, Homes};
use super::plan::Plan;
use super::snapshot::Cause;
use super::x64::{Alu, Assembler, Condition, Shift, Sse};
use crate::flow::{Instruction, NodeKind, RegisterTypes};
use crate::isa::{Address, Op};
use crate::value::types::NONE;
use crate::vm::linked::Linked;

pub(super) struct Translation {
    /// The code, which starts with the function that enters it.
    pub bytes: Vec<u8>,
    pub tables: Tables,
    pub entries: Vec<(Address, Entry)>,
}

pub(super) fn translate(code: &Linked, plan: &Plan<'_>, homes: Homes) -> Option<Translation> {
    let mut emitter = Emitter {
        asm: Assembler::new(),
        code,
        plan,
        homes,
        tables: Tables { inlined: plan.graph.inlined.clone(), ..Tables::default() },
        joins: plan.graph.per_node(None),
        exits: Vec::new(),
        trampolines: Vec::new(),
        constants: BTreeMap::new(),
        jump_table: None,
        id: plan.graph.root,
        rest: &plan.order,
        state: State::new(RegisterTypes::UNKNOWN, 0),
        exit: None,
        is_reachable: false,
    };
    emitter.prologue();
    while emitter.advance() {
        emitter.node();
    }
    emitter.write_jump_table();
    emitter.write_exits();
    emitter.write_trampolines();
    emitter.write_constants();

    let assembled = emitter.asm.finish();
    debug_assert!(assembled.is_some(), "a label is not bound");
    let assembled = assembled?;
    let entries = plan.order.iter().filter_map(|id| {
        let (node, (label, uncharged)) = (&plan.graph.nodes[*id], emitter.joins[*id]?);
        node.instruction().filter(|_| node.inlined.is_none())?;
        Some((
            node.at,
            Entry { offset: assembled.offset_of(label)?, types: plan.types(*id), uncharged },
        ))
    });
    let entries = entries.collect();
    Some(Translation { bytes: assembled.bytes, tables: emitter.tables, entries })
}

impl<'a> Emitter<'a> {
    fn node(&mut self) {
        let node = self.current();
        if let NodeKind::Dispatch(_) = node.kind {
            return;
        }
        if self.plan.is_join[self.id] {
            self.begin_join();
        }
        if !std::mem::take(&mut self.is_reachable) {
            return;
        }
        let Some(instruction) = node.instruction() else { return self.leave(Cause::Boundary) };
        let compared = self.state.compared.take();
        if self.check_operands(instruction).is_none() {
            return self.leave(Cause::Guard);
        }
        let result = self.state.types.result_of(instruction, self.plan.guesses[self.id]);
        if result == NONE && instruction.destination().is_some() {
            return self.leave(Cause::Guard);
        }
        if self.instruction(instruction, compared).is_none() {
            return self.leave(Cause::Guard);
        }
        // Read the current node again, since the instruction may have been fused with the next.
        if let Some(next) = self.current().next {
            self.state.uncharged += i32::from(self.current().target.is_none());
            self.go_to(next);
        }
    }

    fn begin_join(&mut self) {
        let (label, uncharged) = self.join(self.id);
        self.state = State::new(self.plan.types(self.id), uncharged);
        self.is_reachable = true;
        if !self.plan.is_checkpoint[self.id] {
            return self.asm.bind(label);
        }
        self.asm.align(16);
        self.asm.bind(label);
        self.asm.test(FUEL);
        self.leave_if(Condition::Negative);
    }

    /// Writes the code for one instruction. Returns `None`, with no register changed, if the
    /// interpreter has to run it.
    fn instruction(
        &mut self,
        instruction: &Instruction<'a>,
        compared: Option<Compared>,
    ) -> Option<()> {
        let Instruction { op, word, constant, call, frame } = *instruction;
        let [a, b, c] = [0, 1, 2].map(|position| Variable::from(word.register(position)));
        let (number, right) = (constant.unwrap_or_default(), self.right_operand(c, constant));
        match op {
            Op::Hlt | Op::EndFile => self.leave(Cause::Boundary),
            Op::Ncall | Op::Ncallr | Op::NcallrLocal | Op::Ntry | Op::NtryLocal => {
                self.native(instruction, &call?)?
            }

            Op::Mov => self.mov(a, b),
            Op::MovInt | Op::MovWide | Op::MovData | Op::Lea => self.write_constant(a, number),
            Op::MovFloat => self.write_float_bits(a, number),
            Op::MovText => self.mov_text(a, word.immediate()),
            Op::MovJson => self.mov_literal(a, word.literal()?),
            Op::LocalInt | Op::LocalWide | Op::LocalFloat | Op::LocalText | Op::LocalJson => {
                self.set_local_to_literal(instruction)?
            }
            Op::Typeof => self.type_of(a, word),
            Op::Load => self.load(a, b),
            Op::Store => self.store(a, b),
            Op::GetLocal => self.get_local(a, word.index()),
            Op::SetLocal => self.set_local(word.index(), a),
            Op::IncLocal => self.add_to_local(word.index(), 1),
            Op::DecLocal => self.add_to_local(word.index(), -1),

            Op::Add | Op::AddInt | Op::AddWide => {
                self.int_operation(IntOp::Alu(Alu::Add), a, b, right)
            }
            Op::Sub | Op::SubInt | Op::SubWide => {
                self.int_operation(IntOp::Alu(Alu::Sub), a, b, right)
            }
            Op::And | Op::AndInt | Op::AndWide => {
                self.int_operation(IntOp::Alu(Alu::And), a, b, right)
            }
            Op::Or | Op::OrInt | Op::OrWide => self.int_operation(IntOp::Alu(Alu::Or), a, b, right),
            Op::Xor | Op::XorInt | Op::XorWide => {
                self.int_operation(IntOp::Alu(Alu::Xor), a, b, right)
            }
            Op::Mul | Op::MulInt | Op::MulWide => self.int_operation(IntOp::Mul, a, b, right),
            Op::Div | Op::DivInt | Op::DivWide => self.int_operation(IntOp::Div, a, b, right),
            Op::Mod | Op::ModInt | Op::ModWide => self.int_operation(IntOp::Mod, a, b, right),
            Op::Shl | Op::ShlInt | Op::ShlWide => {
                self.int_operation(IntOp::Shift(Shift::Left), a, b, right)
            }
            Op::Shr | Op::ShrInt | Op::ShrWide => {
                self.int_operation(IntOp::Shift(Shift::RightSigned), a, b, right);
            }
            Op::Not => self.int_operation(IntOp::Alu(Alu::Xor), a, b, (-1).into()),
            Op::Inc => self.int_operation(IntOp::Alu(Alu::Add), a, a, 1.into()),
            Op::Dec => self.int_operation(IntOp::Alu(Alu::Sub), a, a, 1.into()),
            Op::Neg => self.negate(a, b),
            Op::Addf => self.float_operation(Sse::Add, a, b, c),
            Op::Subf => self.float_operation(Sse::Sub, a, b, c),
            Op::Mulf => self.float_operation(Sse::Mul, a, b, c),
            Op::Divf => self.float_operation(Sse::Div, a, b, c),

            Op::Cmp | Op::CmpInt | Op::CmpWide => {
                self.compare_ints(a, self.right_operand(b, constant))
            }
            Op::Cmpf => self.compare_floats(a, b),
            Op::Jl | Op::Je | Op::Jle | Op::Jg | Op::Jge | Op::Jne => {
                self.branch_on_flags(word, compared)
            }
            Op::Jt => self.branch_on_truth(a, true),
            Op::Jf => self.branch_on_truth(a, false),
            Op::Jz => self.branch_on_zero(a, true),
            Op::Jnz => self.branch_on_zero(a, false),
            Op::JzLocal => self.branch_on_zero_local(word.local_byte(), true),
            Op::JnzLocal => self.branch_on_zero_local(word.local_byte(), false),
            Op::Jmp => self.jump(),
            Op::JmpReg => self.jump_to_register(a, false),
            Op::CallReg => self.jump_to_register(a, true),
            Op::Call => self.call(),
            Op::CallPop => self.call_popping(),
            Op::Ret => self.ret(),

            Op::Push => self.push(a),
            Op::Pop => self.pop(a),
            Op::Dup => self.duplicate(1, 1),
            Op::Dup2 => self.duplicate(2, 2),
            Op::Over => self.duplicate(2, 1),
            Op::Swap => self.swap(),
            Op::Drop => self.drop_top(),
            Op::Enter | Op::EnterSaving => self.enter(frame),
            Op::Leave => self.leave_frame(frame),
        }
        Some(())
    }
}
